import { useState } from 'react'
import { and, eq, or } from 'streamdb'
import { useLiveQuery } from 'streamdb/react'
import { mayWrite } from '@/shared/roles'
import type { Issue } from '@/shared/schema'
import { IssueDetail } from './IssueDetail'
import { IssueList } from './IssueList'
import { NewIssue } from './NewIssue'
import { Link, useRoute } from './route'
import { useWorkspace } from './workspace'
import type { OwnProject } from './workspace'

const TITLES = { mine: 'My issues', drafts: 'Drafts' }

/** A project's issues, or a list that runs across projects, beside the issue that is open. */
export function IssuesPage({ list }: { list: OwnProject | 'mine' | 'drafts' }) {
  const { db, user } = useWorkspace()
  const selected = useRoute().issue
  const [status, setStatus] = useState<Issue['status']>('open')
  const project = typeof list === 'object' ? list : undefined
  const route = typeof list === 'object' ? { project: list.id } : { view: list }

  const { data: issues } = useLiveQuery((q) =>
    q
      .from({ issue: db.collections.issues })
      .where(({ issue }) => eq(issue.status, status))
      .where(({ issue }) => {
        if (list === 'drafts') return eq(issue.draft, true)
        if (list !== 'mine') return eq(issue.project, list.id)
        return and(eq(issue.draft, false), or(eq(issue.assignee, user), eq(issue.author, user)))
      })
      .orderBy(({ issue }) => issue.position),
  )

  return (
    <div className="panes" data-has-selection={!!selected}>
      <header className="row">
        <h1>{typeof list === 'object' ? list.name : TITLES[list]}</h1>
        {list === 'mine' && <span className="muted">Assigned to you or opened by you, in every project</span>}
        {list === 'drafts' && <span className="muted">Only you see these</span>}
        {project?.role === 'guest' && <span className="chip">Read only</span>}
        {project && <Link to={{ view: 'members', project: project.id }}>Members</Link>}
      </header>
      <section className="issues" aria-label="Issues">
        {project && mayWrite(project.role) && (
          <NewIssue project={project.id} onAdd={() => setStatus('open')} />
        )}
        <div className="tabs">
          {(['open', 'closed'] as const).map((each) => (
            <button key={each} aria-pressed={each === status} onClick={() => setStatus(each)}>
              {each}
            </button>
          ))}
        </div>
        <IssueList issues={issues} route={route} selected={selected} isSortable={mayWrite(project?.role)} />
        {issues.length === 0 && <p className="empty">No {status} issues.</p>}
      </section>
      {selected ? (
        <article className="detail" aria-label="Issue">
          <Link to={route} className="back">
            ← All issues
          </Link>
          <IssueDetail key={selected} id={selected} />
        </article>
      ) : (
        <p className="detail empty">Pick an issue to read it.</p>
      )}
    </div>
  )
}
