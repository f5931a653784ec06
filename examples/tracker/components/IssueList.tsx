import { useState } from 'react'
import type { FormEvent } from 'react'
import { eq } from 'streamdb'
import { useLiveQuery } from 'streamdb/react'
import { TITLE_LENGTH } from '@/shared/schema'
import type { Issue } from '@/shared/schema'
import { Byline } from './Byline'
import { newRow } from './database'
import type { Workspace } from './database'
import { IssueLink } from './IssueLink'
import { VoteButton } from './VoteButton'

export function IssueList({ workspace, selected }: { workspace: Workspace; selected: string | null }) {
  const { db, role } = workspace
  const [status, setStatus] = useState<Issue['status']>('open')
  const { data: issues } = useLiveQuery((q) =>
    q
      .from({ issue: db.collections.issues })
      .where(({ issue }) => eq(issue.status, status))
      .orderBy(({ issue }) => issue.createdAt, 'desc'),
  )

  function add(event: FormEvent<HTMLFormElement>) {
    event.preventDefault()
    const title = String(new FormData(event.currentTarget).get('title')).trim()
    if (!title) return
    db.mutate.openIssue({ ...newRow(), title })
    event.currentTarget.reset()
    setStatus('open')
  }

  return (
    <section className="issues" aria-label="Issues">
      {role !== 'guest' && (
        <form className="row" onSubmit={add}>
          <input
            className="grow"
            name="title"
            aria-label="New issue"
            placeholder="What needs doing?"
            autoComplete="off"
            maxLength={TITLE_LENGTH}
          />
          <button className="primary">Add</button>
        </form>
      )}
      <div className="tabs">
        {(['open', 'closed'] as const).map((each) => (
          <button key={each} aria-pressed={each === status} onClick={() => setStatus(each)}>
            {each}
          </button>
        ))}
      </div>
      <ul>
        {issues.map((issue) => (
          <li key={issue.id} aria-current={issue.id === selected}>
            <VoteButton workspace={workspace} issue={issue} />
            <IssueLink issue={issue.id}>
              <strong>{issue.title || 'Untitled'}</strong>
              <span className="row">
                <Byline issue={issue} />
                {issue.labels.map((label) => (
                  <span key={label} className="chip" data-label={label}>
                    {label}
                  </span>
                ))}
              </span>
            </IssueLink>
          </li>
        ))}
      </ul>
      {issues.length === 0 && <p className="empty">No {status} issues.</p>}
    </section>
  )
}
