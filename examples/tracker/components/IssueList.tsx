import { mayEdit } from '@/shared/roles'
import type { Issue } from '@/shared/schema'
import { Avatar } from './Avatar'
import { Byline } from './Byline'
import { useOrdering } from './ordering'
import { Link } from './route'
import type { Route } from './route'
import { VoteButton } from './VoteButton'
import { useProjects } from './workspace'

interface Props {
  issues: Issue[]
  route: Route
  selected: string | undefined
  isSortable: boolean
}

export function IssueList({ issues, route, selected, isSortable }: Props) {
  const projects = useProjects()
  const { rowProps, handleProps } = useOrdering(issues)
  return (
    <ul>
      {issues.map((issue, index) => {
        const project = projects.find(({ id }) => id === issue.project)
        return (
          <li key={issue.id} aria-current={issue.id === selected} {...(isSortable && rowProps(issue, index))}>
            {isSortable && (
              <button className="handle" title="Drag, or use the arrow keys" {...handleProps(index)} />
            )}
            <VoteButton issue={issue} readOnly={!mayEdit(issue, project?.role)} />
            <Link to={{ ...route, issue: issue.id }} draggable={false}>
              <strong>{issue.title || 'Untitled'}</strong>
              <span className="row">
                <Byline issue={issue} projectName={route.project ? undefined : project?.name} />
                {issue.commentCount > 0 && (
                  <span className="muted">
                    {issue.commentCount} {issue.commentCount === 1 ? 'comment' : 'comments'}
                  </span>
                )}
                {issue.labels.map((label) => (
                  <span key={label} className="chip" data-label={label}>
                    {label}
                  </span>
                ))}
              </span>
            </Link>
            {issue.assignee && <Avatar user={issue.assignee} label={`Assigned to ${issue.assignee}`} />}
          </li>
        )
      })}
    </ul>
  )
}
