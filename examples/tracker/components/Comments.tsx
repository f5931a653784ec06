import { eq } from 'streamdb'
import { useLiveQuery } from 'streamdb/react'
import { newRow } from '@/shared/mutators'
import { COMMENT_LENGTH, ownId } from '@/shared/schema'
import { Avatar } from './Avatar'
import { Day } from './Day'
import { typing, useWorkspace } from './workspace'

export function Comments({ issueId }: { issueId: string }) {
  const { db } = useWorkspace()
  const { data: comments } = useLiveQuery((q) =>
    q
      .from({ comment: db.collections.comments })
      .where(({ comment }) => eq(comment.issueId, issueId))
      .orderBy(({ comment }) => comment.createdAt),
  )
  if (comments.length === 0) return <p className="muted">None yet.</p>
  return (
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
  )
}

/** What is typed here is a private row, so it outlasts a look at another issue, a reload and a change of device. */
export function CommentForm({ issueId, readOnly }: { issueId: string; readOnly: boolean }) {
  const { db, user } = useWorkspace()
  const id = ownId(issueId, user)
  const { data: draft } = useLiveQuery((q) =>
    q
      .from({ draft: db.collections.commentDrafts })
      .where(({ draft }) => eq(draft.id, id))
      .findOne(),
  )
  const text = draft?.text ?? ''

  const setText = (text: string) =>
    db.write((tx) => tx.commentDrafts.upsert({ id, user, issueId, text }), typing(id))

  function send() {
    db.mutate.comment({ ...newRow(), issueId, text: text.trim() })
    setText('')
  }

  // A draft that can no longer be sent can still be copied.
  if (readOnly) return text && <textarea aria-label="Your unsent comment" value={text} readOnly />
  return (
    <div className="stack">
      <textarea
        aria-label="New comment"
        placeholder="Write a comment"
        value={text}
        maxLength={COMMENT_LENGTH}
        onChange={(event) => setText(event.target.value)}
      />
      <button className="primary" disabled={!text.trim()} onClick={send}>
        Comment
      </button>
    </div>
  )
}
