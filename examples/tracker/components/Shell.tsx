import { useMemo } from 'react'
import { useSyncStatus } from 'streamdb/react'
import type { Snapshot } from 'streamdb/server'
import { Inbox } from './Inbox'
import { IssuesPage } from './IssuesPage'
import { Members } from './Members'
import { NewProject } from './NewProject'
import { RefusedWrites } from './RefusedWrites'
import { useRoute } from './route'
import { Sidebar } from './Sidebar'
import { SignIn } from './SignIn'
import { usePauseWhileOffline } from './work-offline'
import { useDatabase, useProjects, useWorkspace, WorkspaceContext } from './workspace'

export function Shell({ user, snapshot }: { user: string; snapshot: Snapshot | undefined }) {
  const db = useDatabase(user, snapshot)
  const workspace = useMemo(() => ({ db, user }), [db, user])
  const isSignedOut = useSyncStatus(db, ({ connection }) => ['unauthorized', 'closed'].includes(connection))
  usePauseWhileOffline(db)

  if (isSignedOut) return <SignIn />
  return (
    <WorkspaceContext value={workspace}>
      <div className="shell">
        <Sidebar />
        <main>
          <RefusedWrites />
          <Screen />
        </main>
      </div>
    </WorkspaceContext>
  )
}

function Screen() {
  const isReady = useSyncStatus(useWorkspace().db, ({ ready }) => ready)
  const projects = useProjects()
  const { view, project: id = projects[0]?.id } = useRoute()
  const project = projects.find((each) => each.id === id)

  if (!isReady) return <p className="empty">Loading…</p>
  if (view === 'inbox') return <Inbox />
  if (view === 'mine' || view === 'drafts') return <IssuesPage key={view} list={view} />
  if (view === 'new' || !id) return <NewProject />
  if (!project) return <p className="empty">This project does not exist, or you have no access to it.</p>
  return view === 'members' ? <Members project={project} /> : <IssuesPage key={id} list={project} />
}
