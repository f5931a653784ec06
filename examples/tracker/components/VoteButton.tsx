import type { Issue } from '@/shared/schema'
import { useWorkspace } from './workspace'

export function VoteButton({ issue, readOnly }: { issue: Issue; readOnly: boolean }) {
  const { db, user } = useWorkspace()
  const hasVoted = issue.voters.includes(user)
  return (
    <button
      className="vote"
      aria-label={`Vote, ${issue.voters.length} so far`}
      aria-pressed={hasVoted}
      disabled={readOnly}
      onClick={() => db.mutate.vote({ id: issue.id, up: !hasVoted })}
    >
      {issue.voters.length}
    </button>
  )
}
