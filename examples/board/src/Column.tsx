import { useState } from 'react'
import type { DragEvent } from 'react'
import { eq, ilike } from 'streamdb'
import { useLiveQuery } from 'streamdb/react'
import { Card, DRAGGED_TASK } from './Card'
import { db } from './db'
import { STAGE_NAMES } from './schema'
import type { Stage } from './schema'
import { moveTask } from './writes'

const PAGE_SIZE = 30

export interface Filter {
  text: string
  labelId?: string
}

export function Column({ stage, filter }: { stage: Stage; filter: Filter }) {
  const [shown, setShown] = useState(PAGE_SIZE)
  const { text, labelId } = filter

  const { data: cards } = useLiveQuery(
    (q) => {
      let tasks = q.from({ task: db.collections.tasks }).where(({ task }) => eq(task.stage, stage))
      if (labelId) tasks = tasks.where(({ task }) => eq(task.labelId, labelId))
      if (text) tasks = tasks.where(({ task }) => ilike(task.title, `%${text}%`))
      return tasks
        .leftJoin({ label: db.collections.labels }, ({ task, label }) => eq(task.labelId, label.id))
        .orderBy(({ task }) => task.rank, 'desc')
        .limit(shown + 1) // One more than is shown tells whether there are more.
        .select(({ task, label }) => ({
          id: task.id,
          title: task.title,
          pending: task.$hasPendingWrites,
          labelName: label.name,
          labelHue: label.hue,
        }))
    },
    [stage, text, labelId, shown],
  )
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
          <Card key={card.id} stage={stage} {...card} />
        ))}
      </ul>
      {cards.length === 0 && (
        <p className="muted">{text || labelId ? 'No task matches.' : 'Nothing here.'}</p>
      )}
      {hasMore && <button onClick={() => setShown(shown + PAGE_SIZE)}>Show more</button>}
    </section>
  )
}
