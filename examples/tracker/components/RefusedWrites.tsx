import type { AnyStreamDB } from 'streamdb'
import { useLiveQuery } from 'streamdb/react'

const NAMES: Record<string, string> = {
  openIssue: 'Your new issue',
  vote: 'Your vote',
  comment: 'Your comment',
  deleteIssue: 'Your deletion',
}

/** A write that the server refused has left the screen. It stays here, with the reason, until the user decides. */
export function RefusedWrites({ db }: { db: AnyStreamDB }) {
  const { data: writes } = useLiveQuery(db.outbox)
  const refused = writes.filter(({ state }) => state === 'failed' || state === 'unconfirmed')
  return (
    <div className="notices">
      {refused.map(({ id, name, args, error }) => {
        const { text, title } = (args ?? {}) as { text?: string; title?: string }
        const typed = text ?? title
        return (
          <div className="notice row" role="alert" key={id}>
            <p className="grow">
              <strong>{NAMES[name ?? ''] ?? 'Your edit'} was not saved.</strong> {error?.message}
              {typed && <q>{typed}</q>}
            </p>
            <button onClick={() => db.outbox.utils.retry(id)}>Retry</button>
            <button onClick={() => db.outbox.utils.discard(id)}>Discard</button>
          </div>
        )
      })}
    </div>
  )
}
