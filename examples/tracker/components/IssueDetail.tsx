import { eq } from 'streamdb'
import { useLiveQuery } from 'streamdb/react'
import { mayDelete } from '@/shared/mutators'
import { LABELS, TEXT_LENGTH, TITLE_LENGTH } from '@/shared/schema'
import type { Issue } from '@/shared/schema'
import { Byline } from './Byline'
import { Comments } from './Comments'
import type { Workspace } from './database'
import { IssueLink, showIssue } from './IssueLink'

const TYPING_PAUSE_MS = 500

export function IssueDetail({ workspace, id }: { workspace: Workspace; id: string }) {
  const { data: issue } = useLiveQuery((q) =>
    q
      .from({ issue: workspace.db.collections.issues })
      .where(({ issue }) => eq(issue.id, id))
      .findOne(),
  )
  return (
    <article className="detail" aria-label="Issue">
      <IssueLink className="back">← All issues</IssueLink>
      {issue ? (
        <>
          <Fields workspace={workspace} issue={issue} />
          <Comments workspace={workspace} issue={issue} />
        </>
      ) : (
        <p className="empty">This issue has been deleted.</p>
      )}
    </article>
  )
}

/** These edits need no mutator. The server's `allow` checks them. */
function Fields({ workspace, issue }: { workspace: Workspace; issue: Issue }) {
  const { db, role } = workspace
  const { id, status, labels } = issue
  const readOnly = role === 'guest'

  // Each keystroke is shown and saved at once, and a run of them is sent as one write.
  const type = (field: 'title' | 'description', text: string) =>
    db.write((tx) => tx.issues.update(id, (draft) => void (draft[field] = text)), {
      debounce: { key: `${id} ${field}`, ms: TYPING_PAUSE_MS },
    })

  const toggleLabel = (label: Issue['labels'][number]) =>
    db.collections.issues.update(id, (draft) => {
      draft.labels = labels.includes(label) ? labels.filter((each) => each !== label) : [...labels, label]
    })

  const toggleStatus = () =>
    db.collections.issues.update(id, (draft) => void (draft.status = status === 'open' ? 'closed' : 'open'))

  function remove() {
    if (!confirm('Delete this issue and its comments?')) return
    db.mutate.deleteIssue({ id })
    showIssue(undefined)
  }

  return (
    <>
      <div className="row">
        <span className="chip" data-label={status}>
          {status}
        </span>
        <span className="grow">
          <Byline issue={issue} />
        </span>
        {!readOnly && <button onClick={toggleStatus}>{status === 'open' ? 'Close' : 'Reopen'}</button>}
        {mayDelete(issue, workspace) && (
          <button className="danger" onClick={remove}>
            Delete
          </button>
        )}
      </div>
      <textarea
        className="title"
        aria-label="Title"
        placeholder="Untitled"
        rows={1}
        value={issue.title}
        readOnly={readOnly}
        maxLength={TITLE_LENGTH}
        onKeyDown={(event) => event.key === 'Enter' && event.preventDefault()}
        onChange={(event) => type('title', event.target.value)}
      />
      <textarea
        aria-label="Description"
        placeholder={readOnly ? 'No description' : 'Add a description'}
        value={issue.description}
        readOnly={readOnly}
        maxLength={TEXT_LENGTH}
        onChange={(event) => type('description', event.target.value)}
      />
      <div className="row" role="group" aria-label="Labels">
        {LABELS.map((label) => (
          <button
            key={label}
            className="chip"
            data-label={label}
            aria-pressed={labels.includes(label)}
            disabled={readOnly}
            onClick={() => toggleLabel(label)}
          >
            {label}
          </button>
        ))}
      </div>
    </>
  )
}
