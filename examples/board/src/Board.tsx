import { useState } from 'react'
import type { FormEvent } from 'react'
import { useLiveQuery } from 'streamdb/react'
import type { ShownTask } from './Card'
import { Column } from './Column'
import type { Filter } from './Column'
import { db } from './db'
import { MAX_TITLE_LENGTH, STAGES } from './schema'
import type { Label } from './schema'
import { addTask } from './writes'

export function Board() {
  const [filter, setFilter] = useState<Filter>({ text: '' })
  const [edited, setEdited] = useState<ShownTask>()
  const { data: labels } = useLiveQuery((q) =>
    q.from({ label: db.collections.labels }).orderBy(({ label }) => label._firstSeq),
  )

  return (
    <>
      <div className="toolbar">
        {/* The filter could hide the task that was just added. */}
        <NewTask labels={labels} onAdded={() => setFilter({ text: '' })} />
        <div className="row" role="search">
          <input
            className="grow"
            type="search"
            aria-label="Search tasks"
            placeholder="Search"
            value={filter.text}
            onChange={(event) => setFilter({ ...filter, text: event.target.value })}
          />
          {labels.map(({ id, name }) => (
            <button
              key={id}
              className="chip"
              aria-pressed={filter.labelId === id}
              onClick={() => setFilter({ ...filter, labelId: filter.labelId === id ? undefined : id })}
            >
              {name}
            </button>
          ))}
        </div>
      </div>
      <div className="columns">
        {STAGES.map((stage) => (
          <Column
            key={stage}
            stage={stage}
            filter={filter}
            labels={labels}
            edited={edited}
            onEdit={setEdited}
          />
        ))}
      </div>
    </>
  )
}

function NewTask({ labels, onAdded }: { labels: Label[]; onAdded(): void }) {
  const [title, setTitle] = useState('')

  const submit = (event: FormEvent<HTMLFormElement>) => {
    event.preventDefault()
    if (title.trim() === '') return
    addTask(title.trim(), String(new FormData(event.currentTarget).get('label') ?? ''))
    setTitle('')
    onAdded()
  }
  return (
    <form className="row" onSubmit={submit}>
      <input
        className="grow"
        aria-label="New task"
        placeholder="Add a task"
        maxLength={MAX_TITLE_LENGTH}
        value={title}
        onChange={(event) => setTitle(event.target.value)}
      />
      <select name="label" aria-label="Label">
        {labels.map(({ id, name }) => (
          <option key={id} value={id}>
            {name}
          </option>
        ))}
      </select>
      <button className="primary">Add</button>
    </form>
  )
}
