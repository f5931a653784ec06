import { useLiveQuery, useSyncStatus } from 'streamdb/react'
import { ConnectionBadge } from '../../shared/ConnectionBadge'
import { TextForm } from '../../shared/TextForm'
import { db } from './db'

const { items } = db.collections

export function Checklist() {
  const status = useSyncStatus(db)
  const { data } = useLiveQuery((q) => q.from({ item: items }).orderBy(({ item }) => item._firstSeq))

  const add = (text: string) => items.insert({ id: crypto.randomUUID(), text, done: false })
  const setDone = (id: string, done: boolean) =>
    items.update(id, (item) => {
      item.done = done
    })

  return (
    <main className="sheet">
      <header className="row">
        <h1 className="grow">Checklist</h1>
        <ConnectionBadge status={status} />
        <button onClick={() => window.host.openWindow()}>New window</button>
      </header>
      <TextForm label="New item" onSubmit={add} />
      <ul>
        {data.map(({ id, text, done, $hasPendingWrites }) => (
          <li key={id} className="card row" data-pending={$hasPendingWrites}>
            <label className="check grow">
              <input type="checkbox" checked={done} onChange={() => setDone(id, !done)} /> {text}
            </label>
            {$hasPendingWrites && <span className="pending">Not synced</span>}
            <button onClick={() => items.delete(id)}>Delete</button>
          </li>
        ))}
      </ul>
      {status.ready && data.length === 0 && <p className="muted">Add an item, then open a second window.</p>}
    </main>
  )
}
