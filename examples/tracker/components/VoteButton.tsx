import type { Issue } from '@/shared/schema'
import type { Workspace } from './database'

export function VoteButton({ workspace: { db, user, role }, issue }: { workspace: Workspace; issue: Issue }) {
  const hasVoted = issue.voters.includes(user)
  return (
    <button
      className="vote"
      aria-label={`Vote, ${issue.voters.length} so far`}
      aria-pressed={hasVoted}
      disabled={role === 'guest' || issue.status === 'closed'}
      onClick={() => db.mutate.vote({ id: issue.id, up: !hasVoted })}
    >
      {issue.voters.length}
    </button>
  )
}
