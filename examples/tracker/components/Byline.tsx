import type { Issue } from '@/shared/schema'
import { Day } from './Day'

export function Byline({ issue, projectName }: { issue: Issue; projectName?: string }) {
  return (
    <span className="muted">
      {issue.number ? (
        <span className="number">#{issue.number}</span>
      ) : (
        <span className="waiting">{issue.draft ? 'Draft' : 'Not synced'}</span>
      )}
      {projectName && ` · ${projectName}`}
      {` · ${issue.author} · `}
      <Day time={issue.createdAt} />
    </span>
  )
}
