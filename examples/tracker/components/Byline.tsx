import type { Issue } from '@/shared/schema'
import { Day } from './Day'

export function Byline({ issue }: { issue: Issue }) {
  return (
    <span className="muted">
      {issue.number ? (
        <span className="number">#{issue.number}</span>
      ) : (
        <span className="waiting">Not synced</span>
      )}
      {` · ${issue.author} · `}
      <Day time={issue.createdAt} />
    </span>
  )
}
