// A move writes one row: the issue gets a position between those of its new neighbours.
import { useState } from 'react'
import type { ComponentProps, DragEvent } from 'react'
import { positionBetween } from 'streamdb'
import type { Issue } from '@/shared/schema'
import { useWorkspace } from './workspace'
import type { Database } from './workspace'

const STEPS: Record<string, number> = { ArrowUp: -1, ArrowDown: 1 }

export function topOf(db: Database, project: string): string {
  const issues = db.collections.issues.toArray.filter((issue) => issue.project === project)
  return positionBetween(undefined, issues.map(({ position }) => position).sort()[0])
}

/** Gives the props that let a row be dragged, and those that let its handle move it by the arrow keys. */
export function useOrdering(issues: Issue[]) {
  const { db } = useWorkspace()
  // By id, since a peer may reorder the list during a drag.
  const [drag, setDrag] = useState<{ id: string; over?: string }>()
  const draggedIndex = issues.findIndex(({ id }) => id === drag?.id)

  function move(from: number, to: number) {
    if (!issues[from] || !issues[to] || from === to) return
    const others = issues.toSpliced(from, 1)
    const position = positionBetween(others[to - 1]?.position, others[to]?.position)
    db.collections.issues.update(issues[from].id, (issue) => void (issue.position = position))
  }

  function hover(event: DragEvent, over: string) {
    if (!drag) return
    event.preventDefault() // This allows the drop.
    if (drag.over !== over) setDrag({ ...drag, over })
  }

  const rowProps = ({ id }: Issue, index: number): ComponentProps<'li'> => ({
    draggable: true,
    className:
      id === drag?.id
        ? 'dragged'
        : id !== drag?.over
          ? ''
          : index < draggedIndex
            ? 'drop-above'
            : 'drop-below',
    onDragStart: () => setDrag({ id }),
    onDragEnter: (event) => hover(event, id),
    onDragOver: (event) => hover(event, id),
    onDrop(event) {
      event.preventDefault()
      move(draggedIndex, index)
    },
    onDragEnd: () => setDrag(undefined),
  })

  const handleProps = (index: number): ComponentProps<'button'> => ({
    'aria-label': `Reorder with the arrow keys, now ${index + 1} of ${issues.length}`,
    onKeyDown(event) {
      const step = STEPS[event.key]
      if (!step) return
      event.preventDefault()
      move(index, index + step)
    },
  })

  return { rowProps, handleProps }
}
