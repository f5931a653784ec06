import type { OutboxRow, StreamDBError } from 'streamdb'
import { useLiveQuery } from 'streamdb/react'
import { useRefusedEdits } from 'streamdb/yjs/react'
import { GONE } from '@/shared/mutators'
import { ownId } from '@/shared/schema'
import type { Issue } from '@/shared/schema'
import { useWorkspace } from './workspace'

const ACTIONS: Record<string, string> = {
  createIssue: 'new issue',
  rename: 'new title for',
  comment: 'comment on',
  vote: 'vote for',
  moveIssue: 'move of',
  deleteIssue: 'deletion of',
}

/** A refused write leaves the screen, and stays in the outbox with what the user typed until they decide. */
export function RefusedWrites() {
  const { db, user } = useWorkspace()
  const { data: writes } = useLiveQuery(db.outbox)
  const descriptions = useRefusedEdits(db, 'descriptions')
  const refused = writes.filter(
    ({ state, name }) => ['failed', 'unconfirmed'].includes(state) && !name?.startsWith('descriptions:'),
  )
  const titleOf = (id: string) =>
    (db.collections.issues.get(id) ?? db.collections.lastTitles.get(ownId(id, user)))?.title

  // The library's own message names a row by its key.
  const reasonOf = (error: StreamDBError | undefined, issueId?: string, name?: string) =>
    issueId && name !== 'createIssue' && !db.collections.issues.has(issueId) ? GONE : error?.message

  function noticeOf({ id, name, args, changes, error }: OutboxRow) {
    const change = changes.find(({ collection }) => collection === 'issues')
    const title = change && (titleOf(change.key) ?? (change.value as Issue | undefined)?.title)
    return (
      <Notice
        key={id}
        subject={change ? `${ACTIONS[name ?? ''] ?? 'change to'} ${quoted(title)}` : 'change'}
        reason={reasonOf(error, change?.key, name)}
        text={(args as { text?: string } | undefined)?.text}
        retry={() => db.outbox.utils.retry(id)}
        discard={() => db.outbox.utils.discard(id)}
      />
    )
  }

  return (
    <div className="notices">
      {refused.map(noticeOf)}
      {descriptions.map(({ key, error, text, retry, discard }) => (
        <Notice
          key={key}
          subject={`description of ${quoted(titleOf(key))}`}
          reason={reasonOf(error, key)}
          {...{ text, retry, discard }}
        />
      ))}
    </div>
  )
}

const quoted = (title: string | undefined) => `“${title || 'Untitled'}”`

interface NoticeProps {
  subject: string
  reason: string | undefined
  text: string | undefined
  retry(): void
  discard(): void
}

function Notice({ subject, reason, text, retry, discard }: NoticeProps) {
  return (
    <div className="notice row" role="alert">
      <p>
        <strong>Your {subject} was not saved.</strong> {reason}
      </p>
      <button onClick={retry}>Retry</button>
      {/* The second click of a double click would land on the next notice. */}
      <button onClick={({ detail }) => detail < 2 && discard()}>Discard</button>
      {text && <pre tabIndex={0}>{text}</pre>}
    </div>
  )
}
