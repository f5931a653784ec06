import { memo, useRef } from 'react'
import { CardLabels } from './CardLabels'
import { IconButton } from './IconButton'
import { MAX_TITLE_LENGTH, STAGE_NAMES, STAGES } from './schema'
import type { Label, Stage, Task } from './schema'
import { deleteTask, moveTask, renameTask, voteForTask } from './writes'

export const DRAGGED_TASK = 'application/x-board-task'

/** A moved or renamed card gets a new title button. This hands it the keyboard's focus. */
let cardToFocus: string | undefined

export type ShownTask = Task & { $hasPendingWrites: boolean }

interface Props {
  task: ShownTask
  /** Every label of the board. */
  labels: Label[]
  /** While it is, `task` stays as it was when the renaming began. */
  editing: boolean
  onEdit(task: ShownTask | undefined): void
}

export const Card = memo(function Card({ task, labels, editing, onEdit }: Props) {
  const { id, title, stage, votes, $hasPendingWrites: pending } = task
  const element = useRef<HTMLLIElement>(null)
  const previous = STAGES[STAGES.indexOf(stage) - 1]
  const next = STAGES[STAGES.indexOf(stage) + 1]

  const move = (to: Stage) => {
    focusOnceShown(id)
    moveTask(task, to)
  }
  const remove = () => {
    element.current?.closest('section')?.focus({ preventScroll: true })
    deleteTask(task)
  }
  const finishEditing = (newTitle: string) => {
    onEdit(undefined)
    if (newTitle !== '' && newTitle !== title) renameTask(task, newTitle)
  }

  return (
    <li
      ref={element}
      className="card"
      data-pending={pending}
      draggable={!editing}
      onDragStart={(event) => event.dataTransfer.setData(DRAGGED_TASK, id)}
    >
      {editing ? (
        <TitleField id={id} title={title} onDone={finishEditing} />
      ) : (
        <button
          className="title"
          title="Rename"
          ref={(button) => takeFocus(id, button)}
          onClick={() => onEdit(task)}
        >
          {title}
        </button>
      )}
      <button className="vote" aria-label={`Vote, ${votes} so far`} onClick={() => voteForTask(task)}>
        {votes}
      </button>
      <div className="row">
        <CardLabels task={task} labels={labels} />
        {pending && <span className="pending">Not synced</span>}
        <span className="actions">
          {previous && (
            <IconButton
              icon="back"
              label={`Move to ${STAGE_NAMES[previous]}`}
              onClick={() => move(previous)}
            />
          )}
          {next && (
            <IconButton icon="forward" label={`Move to ${STAGE_NAMES[next]}`} onClick={() => move(next)} />
          )}
          <IconButton icon="remove" label="Delete" onClick={remove} />
        </span>
      </div>
    </li>
  )
})

function TitleField({ id, title, onDone }: { id: string; title: string; onDone(title: string): void }) {
  return (
    <input
      className="title"
      aria-label="Title"
      autoFocus
      defaultValue={title}
      maxLength={MAX_TITLE_LENGTH}
      onBlur={(event) => onDone(event.target.value.trim())}
      onKeyDown={(event) => {
        if (event.nativeEvent.isComposing || (event.key !== 'Enter' && event.key !== 'Escape')) return
        event.preventDefault() // Or this Enter would also press the button that takes the focus.
        if (event.key === 'Escape') event.currentTarget.value = title
        focusOnceShown(id)
        event.currentTarget.blur()
      }}
    />
  )
}

function focusOnceShown(id: string): void {
  cardToFocus = id
}

function takeFocus(id: string, button: HTMLButtonElement | null): void {
  if (!button || cardToFocus !== id) return
  cardToFocus = undefined
  button.focus()
}
