import { mayWrite } from '@/shared/roles'
import { LABELS } from '@/shared/schema'
import type { Issue } from '@/shared/schema'
import { topOf } from './ordering'
import { go, useRoute } from './route'
import { useMembers, useProjects, useWorkspace } from './workspace'

/** The assignee and the labels need no mutator. The server's `allow` checks those edits. */
export function IssueFields({ issue, readOnly }: { issue: Issue; readOnly: boolean }) {
  const { db } = useWorkspace()
  const { view } = useRoute()
  const { id, assignee, labels } = issue
  const targets = useProjects().filter((project) => project.id !== issue.project && mayWrite(project.role))
  const home = db.collections.projects.get(issue.project)?.name ?? 'A project that you have left'
  const members = useMembers(issue.project).map(({ user }) => user)

  function moveTo(project: string) {
    if (!issue.draft && !confirm('Move it? The other project’s members will see it and its comments.')) return
    db.mutate.moveIssue({ id, project, position: topOf(db, project) })
    if (!view) go({ project, issue: id })
  }

  const assign = (user: string) =>
    db.collections.issues.update(id, (row) => void (row.assignee = user || null))

  const toggleLabel = (label: Issue['labels'][number]) =>
    db.collections.issues.update(id, (row) => {
      row.labels = labels.includes(label) ? labels.filter((each) => each !== label) : [...labels, label]
    })

  return (
    <fieldset className="fields" disabled={readOnly}>
      <label htmlFor="project">Project</label>
      <select id="project" value={issue.project} onChange={({ target }) => moveTo(target.value)}>
        {[{ id: issue.project, name: home }, ...targets].map((project) => (
          <option key={project.id} value={project.id}>
            {project.name}
          </option>
        ))}
      </select>
      <label htmlFor="assignee">Assignee</label>
      <select id="assignee" value={assignee ?? ''} onChange={({ target }) => assign(target.value)}>
        <option value="">Nobody</option>
        {[...new Set(members.concat(assignee ?? []))].map((user) => (
          <option key={user}>{user}</option>
        ))}
      </select>
      <span>Labels</span>
      <div className="row">
        {LABELS.map((label) => (
          <button
            key={label}
            className="chip"
            data-label={label}
            aria-pressed={labels.includes(label)}
            onClick={() => toggleLabel(label)}
          >
            {label}
          </button>
        ))}
      </div>
    </fieldset>
  )
}
