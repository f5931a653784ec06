import type { FormEvent } from 'react'
import { eq } from 'streamdb'
import { useLiveQuery } from 'streamdb/react'
import { TEXT_LENGTH } from '@/shared/schema'
import type { Issue } from '@/shared/schema'
import { Avatar } from './Avatar'
import { newRow } from './database'
import type { Workspace } from './database'
import { Day } from './Day'

export function Comments({ workspace: { db, role }, issue }: { workspace: Workspace; issue: Issue }) {
  const { data: comments } = useLiveQuery((q) =>
    q
      .from({ comment: db.collections.comments })
      .where(({ comment }) => eq(comment.issueId, issue.id))
      .orderBy(({ comment }) => comment.createdAt),
  )
  const isClosed = issue.status === 'closed'

  function add(event: FormEvent<HTMLFormElement>) {
    event.preventDefault()
    const text = String(new FormData(event.currentTarget).get('text')).trim()
    if (!text) return
    db.mutate.comment({ ...newRow(), issueId: issue.id, text })
    event.currentTarget.reset()
  }

  return (
    <section className="comments" aria-label="Comments">
      <h2>Comments</h2>
      <ul>
        {comments.map(({ id, author, text, createdAt, $hasPendingWrites }) => (
          <li key={id}>
            <Avatar user={author} />
            <div>
              <strong>{author}</strong>{' '}
              <span className="muted">
                {$hasPendingWrites ? <span className="waiting">Not synced</span> : <Day time={createdAt} />}
              </span>
              <p>{text}</p>
            </div>
          </li>
        ))}
      </ul>
      {comments.length === 0 && <p className="muted">None yet.</p>}
      {role !== 'guest' && (
        <form className="stack" onSubmit={add}>
          <textarea
            name="text"
            aria-label="New comment"
            placeholder={isClosed ? 'Reopen this issue to comment' : 'Write a comment'}
            disabled={isClosed}
            maxLength={TEXT_LENGTH}
          />
          <button className="primary" disabled={isClosed}>
            Comment
          </button>
        </form>
      )}
    </section>
  )
}
