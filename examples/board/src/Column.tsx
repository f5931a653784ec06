import { useState } from 'react'
import type { DragEvent } from 'react'
import { eq, ilike, inArray } from 'streamdb'
import { useLiveQuery } from 'streamdb/react'
import { Card, DRAGGED_TASK } from './Card'
import { db } from './db'
import { STAGE_NAMES } from './schema'
import type { Label, Stage } from './schema'
import { moveTask } from './writes'

const PAGE_SIZE = 30

export interface Filter {
  text: string
  labelId?: string
}

export function Column({ stage, filter, labels }: { stage: Stage; filter: Filter; labels: Label[] }) {
  const [shown, setShown] = useState(PAGE_SIZE)
  const { text, labelId } = filter

  const { data: cards } = useLiveQuery((q) => {
    let tasks = q.from({ task: db.collections.tasks }).where(({ task }) => eq(task.stage, stage))
    if (labelId) tasks = tasks.where(({ task }) => inArray(labelId, task.labelIds))
    if (text) tasks = tasks.where(({ task }) => ilike(task.title, `%${text}%`))
    // One more than is shown tells whether there are more.
    return tasks.orderBy(({ task }) => task.rank, 'desc').limit(shown + 1)
  })
  const hasMore = cards.length > shown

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
        {cards.slice(0, shown).map((card) => (
          <Card key={card.id} task={card} pending={card.$hasPendingWrites} labels={labels} />
        ))}
      </ul>
      {cards.length === 0 && (
        <p className="muted">{text || labelId ? 'No task matches.' : 'Nothing here.'}</p>
      )}
      {hasMore && <button onClick={() => setShown(shown + PAGE_SIZE)}>Show more</button>}
    </section>
  )
}
