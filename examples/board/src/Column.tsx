import { useState } from 'react'
import type { DragEvent } from 'react'
import { eq, inArray } from 'streamdb'
import { useLiveQuery } from 'streamdb/react'
import { Card, DRAGGED_TASK } from './Card'
import type { ShownTask } from './Card'
import { db } from './db'
import { STAGE_NAMES } from './schema'
import type { Label, Stage } from './schema'
import { moveTask } from './writes'

const PAGE_SIZE = 30

export interface Filter {
  text: string
  labelId?: string
}

interface Props {
  stage: Stage
  filter: Filter
  labels: Label[]
  /** The task that is being renamed, in whichever column. */
  edited: ShownTask | undefined
  onEdit(task: ShownTask | undefined): void
}

/** A card that is being renamed stays as and where it was, with its text field, whatever others do to its task. */
function withEdited(cards: ShownTask[], edited: ShownTask | undefined, stage: Stage): ShownTask[] {
  const others = cards.filter(({ id }) => id !== edited?.id)
  return edited?.stage === stage ? [...others, edited].sort((a, b) => b.rank - a.rank) : others
}

export function Column({ stage, filter, labels, edited, onEdit }: Props) {
  const [shown, setShown] = useState(PAGE_SIZE)
  const { labelId } = filter
  const text = filter.text.toLowerCase()

  const { data } = useLiveQuery((q) => {
    let tasks = q.from({ task: db.collections.tasks }).where(({ task }) => eq(task.stage, stage))
    if (labelId) tasks = tasks.where(({ task }) => inArray(labelId, task.labelIds))
    // `ilike` would read % and _ in the text as wildcards, and has no way to escape them.
    if (text) tasks = tasks.fn.where(({ task }) => task.title.toLowerCase().includes(text))
    // One more than is shown tells whether there are more.
    return tasks.orderBy(({ task }) => task.rank, 'desc').limit(shown + 1)
  })
  const hasMore = data.length > shown
  const cards = withEdited(data.slice(0, shown), edited, stage)

  const allowDrop = (event: DragEvent) => {
    if (event.dataTransfer.types.includes(DRAGGED_TASK)) event.preventDefault()
  }
  const drop = (event: DragEvent) => {
    const task = db.collections.tasks.get(event.dataTransfer.getData(DRAGGED_TASK))
    if (task && task.stage !== stage) moveTask(task, stage)
  }

  return (
    <section
      className="column"
      data-stage={stage}
      aria-label={STAGE_NAMES[stage]}
      tabIndex={-1}
      onDragOver={allowDrop}
      onDrop={drop}
    >
      <h2>
        {STAGE_NAMES[stage]} <span className="muted">{hasMore ? `${shown}+` : cards.length}</span>
      </h2>
      <ul>
        {cards.map((card) => (
          <Card key={card.id} task={card} labels={labels} editing={card === edited} onEdit={onEdit} />
        ))}
      </ul>
      {cards.length === 0 && (
        <p className="muted">{text || labelId ? 'No task matches.' : 'Nothing here.'}</p>
      )}
      {hasMore && <button onClick={() => setShown(shown + PAGE_SIZE)}>Show more</button>}
    </section>
  )
}
