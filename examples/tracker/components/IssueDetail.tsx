import { eq } from 'streamdb'
import { useLiveQuery } from 'streamdb/react'
import { mayDelete, mayEdit, mayWrite } from '@/shared/roles'
import { ownId, TITLE_LENGTH } from '@/shared/schema'
import { Activity } from './Activity'
import { Byline } from './Byline'
import { CommentForm, Comments } from './Comments'
import { Description } from './Description'
import { IssueFields } from './IssueFields'
import { go, useRoute } from './route'
import { Viewers } from './Viewers'
import { typing, useProjects, useWorkspace } from './workspace'

export function IssueDetail({ id }: { id: string }) {
  const { db, user } = useWorkspace()
  const route = useRoute()
  const { data: issue } = useLiveQuery((q) =>
    q
      .from({ issue: db.collections.issues })
      .where(({ issue }) => eq(issue.id, id))
      .findOne(),
  )
  const role = useProjects().find((project) => project.id === issue?.project)?.role
  if (!issue) {
    return (
      <>
        <p className="empty">This issue was deleted, or you have no access to it.</p>
        <CommentForm issueId={id} readOnly />
      </>
    )
  }
  const readOnly = !mayEdit(issue, role)
  const isOpen = issue.status === 'open'

  const setTitle = (text: string) =>
    db.write((tx) => tx.issues.update(id, (row) => void (row.title = text)), {
      ...typing(`title ${id}`),
      name: 'rename',
      args: { text },
    })

  const toggleStatus = () =>
    db.collections.issues.update(id, (row) => void (row.status = isOpen ? 'closed' : 'open'))

  function noteTitle(title: string) {
    const note = { id: ownId(id, user), user, issueId: id, title }
    if (readOnly || db.collections.lastTitles.get(note.id)?.title === title) return
    db.write((tx) => tx.lastTitles.upsert(note), { undo: false })
  }

  function remove() {
    if (!confirm('Delete this issue and its comments?')) return
    db.mutate.deleteIssue({ id })
    go({ ...route, issue: undefined })
  }

  return (
    <>
      <div className="row">
        <span className="chip" data-label={issue.status}>
          {issue.status}
        </span>
        <Byline issue={issue} />
        <Viewers issueId={id} />
        <div className="row actions">
          {issue.draft && mayWrite(role) && (
            <button className="primary" onClick={() => db.mutate.publishIssue({ id })}>
              Publish
            </button>
          )}
          {!readOnly && <button onClick={toggleStatus}>{isOpen ? 'Close' : 'Reopen'}</button>}
          {mayDelete(issue, role, user) && (
            <button className="danger" onClick={remove}>
              Delete
            </button>
          )}
        </div>
      </div>
      <textarea
        className="title"
        aria-label="Title"
        placeholder="Untitled"
        rows={1}
        value={issue.title}
        readOnly={readOnly}
        maxLength={TITLE_LENGTH}
        onFocus={() => noteTitle(issue.title)}
        onKeyDown={(event) => event.key === 'Enter' && event.preventDefault()}
        onChange={(event) => setTitle(event.target.value)}
      />
      <Description issue={issue} readOnly={readOnly} onFocus={() => noteTitle(issue.title)} />
      <IssueFields issue={issue} readOnly={readOnly} />
      <section className="comments" aria-label="Comments">
        <h2>Comments</h2>
        <Comments issueId={id} />
        <CommentForm issueId={id} readOnly={readOnly || !isOpen} />
      </section>
      <Activity issue={issue} />
    </>
  )
}
