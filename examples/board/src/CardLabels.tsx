import { useState } from 'react'
import type { CSSProperties } from 'react'
import { IconButton } from './IconButton'
import type { Label, Task } from './schema'
import { setLabel } from './writes'

const tinted = ({ hue }: Label) => ({ '--hue': hue }) as CSSProperties

/** A card's labels, or every label as a toggle while the user chooses among them. */
export function CardLabels({ task, labels }: { task: Task; labels: Label[] }) {
  const [choosing, setChoosing] = useState(false)
  const isOn = ({ id }: Label) => task.labelIds.includes(id)

  return (
    <>
      <IconButton
        icon={choosing ? 'done' : 'label'}
        label={choosing ? 'Done with labels' : 'Choose labels'}
        onClick={() => setChoosing(!choosing)}
      />
      {choosing
        ? labels.map((label) => (
            <button
              key={label.id}
              className="label"
              style={tinted(label)}
              aria-pressed={isOn(label)}
              onClick={() => setLabel(task, label, !isOn(label))}
            >
              {label.name}
            </button>
          ))
        : labels.filter(isOn).map((label) => (
            <span key={label.id} className="label" style={tinted(label)}>
              {label.name}
            </span>
          ))}
    </>
  )
}
