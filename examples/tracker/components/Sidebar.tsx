import type { ReactNode } from 'react'
import { Avatar } from './Avatar'
import { Connection } from './Connection'
import { useNotifications } from './Inbox'
import { Link, useRoute } from './route'
import type { Route } from './route'
import { signOut } from './session'
import { useProjects, useWorkspace } from './workspace'

export function Sidebar() {
  const { db, user } = useWorkspace()
  const projects = useProjects()
  const unread = useNotifications().filter(({ notification }) => !notification.read).length
  const { view, project = view ? undefined : projects[0]?.id } = useRoute()

  const item = (to: Route, label: ReactNode) => (
    <Link
      key={to.view ?? to.project}
      to={to}
      aria-current={to.view ? to.view === view : to.project === project}
    >
      {label}
    </Link>
  )

  return (
    <aside className="sidebar">
      <p className="brand">Tracker</p>
      <nav>
        {item({ view: 'inbox' }, <>Inbox {unread > 0 && <span className="count">{unread}</span>}</>)}
        {item({ view: 'mine' }, 'My issues')}
        {item({ view: 'drafts' }, 'Drafts')}
        <h2>Projects</h2>
        {projects.map(({ id, name }) => item({ project: id }, name))}
        {item({ view: 'new' }, <span className="muted">+ New project</span>)}
      </nav>
      <Connection />
      <div className="row user">
        <Avatar user={user} />
        <strong className="grow">{user}</strong>
        <button className="quiet" onClick={() => signOut(db)}>
          Sign out
        </button>
      </div>
    </aside>
  )
}
