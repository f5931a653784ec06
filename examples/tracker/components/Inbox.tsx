import { eq } from 'streamdb'
import { useLiveQuery } from 'streamdb/react'
import { Avatar } from './Avatar'
import { Day } from './Day'
import { Link } from './route'
import { useWorkspace } from './workspace'

const REASONS = { assigned: 'assigned you', commented: 'commented on' }

/** The join leaves out those whose issue the user can no longer see. */
export function useNotifications() {
  const { notifications, issues } = useWorkspace().db.collections
  return useLiveQuery((q) =>
    q
      .from({ notification: notifications })
      .innerJoin({ issue: issues }, ({ notification, issue }) => eq(notification.issueId, issue.id))
      .orderBy(({ notification }) => notification.createdAt, 'desc'),
  ).data
}

export function Inbox() {
  const { db } = useWorkspace()
  const rows = useNotifications()
  const markRead = (id: string) =>
    db.write((tx) => tx.notifications.update(id, (row) => void (row.read = true)), { undo: false })

  return (
    <section className="sheet">
      <h1>Inbox</h1>
      <p className="muted">You hear when an issue is assigned to you, and of comments on your issues.</p>
      <ul className="lines inbox">
        {rows.map(({ notification: { id, actor, reason, read, createdAt }, issue }) => (
          <li key={id}>
            <Link
              to={{ project: issue.project, issue: issue.id }}
              className="row"
              onClick={() => markRead(id)}
            >
              <Avatar user={actor} />
              <span className="grow">
                {actor} {REASONS[reason]} <strong>{issue.title || 'Untitled'}</strong>
              </span>
              {!read && <span className="count">New</span>}
              <span className="muted">
                <Day time={createdAt} />
              </span>
            </Link>
          </li>
        ))}
      </ul>
      {rows.length === 0 && <p className="empty">Nothing yet.</p>}
    </section>
  )
}
