import { useLiveQuery } from 'streamdb/react'
import { FailedWrites } from '../../shared/FailedWrites'
import { TextForm } from '../../shared/TextForm'
import type { NotesDB } from './db'
import type { Note } from './schema'

export function Notes({ db, user }: { db: NotesDB; user: string }) {
  const { data: notes } = useLiveQuery(
    (q) => q.from({ note: db.collections.notes }).orderBy(({ note }) => note._firstSeq, 'desc'),
    [db],
  )

  // The recipe is what this device shows meanwhile. The server acts on `name` and `args` alone.
  const add = (text: string) => {
    const id = crypto.randomUUID()
    db.write((tx) => tx.notes.insert({ id, text, author: user }), {
      name: 'add',
      args: { id, text, summary: `add “${text}”` },
    })
  }
  const remove = ({ id, text }: Note) => {
    db.write((tx) => tx.notes.delete(id), { name: 'remove', args: { id, summary: `delete “${text}”` } })
  }

  return (
    <>
      <TextForm label={`New note from ${user}`} onSubmit={add} />
      <FailedWrites outbox={db.outbox} />
      <ul>
        {notes.map((note) => (
          <li key={note.id} className="card row" data-pending={note.$hasPendingWrites}>
            <div className="grow">
              <p>{note.text}</p>
              <p className="muted">{note.author}</p>
            </div>
            {note.$hasPendingWrites && <span className="pending">Not synced</span>}
            <button onClick={() => remove(note)}>Delete</button>
          </li>
        ))}
      </ul>
    </>
  )
}
