'use client'

import Link from 'next/link'
import { useSearchParams } from 'next/navigation'
import { useEffect, useState } from 'react'
import type { AnyStreamDB } from 'streamdb'
import { useSyncStatus } from 'streamdb/react'
import type { Project } from '@/shared/access'
import { Connection } from './Connection'
import { useProjectDB } from './database'
import type { Snapshot } from './database'
import { IssueDetail } from './IssueDetail'
import { IssueList } from './IssueList'
import { RefusedWrites } from './RefusedWrites'

/** Once the server refuses to let this user read, it deletes the project's rows from the device, in every tab. */
function useRevocation(db: AnyStreamDB): boolean {
  const [isRevoked, setRevoked] = useState(false)
  useEffect(
    () =>
      db.subscribeStatus(({ connection, error }) => {
        if (connection !== 'unauthorized' || error?.status !== 403) return
        setRevoked(true)
        void db.destroy({ force: true })
      }),
    [db],
  )
  return isRevoked
}

export function ProjectView({
  user,
  project,
  snapshot,
}: {
  user: string
  project: Project
  snapshot: Snapshot
}) {
  const db = useProjectDB(user, project, snapshot)
  const workspace = { db, user, role: project.role }
  const selected = useSearchParams().get('issue')
  const isRevoked = useRevocation(db)
  const isClosed = useSyncStatus(db, ({ connection }) => connection === 'closed')

  if (isRevoked || isClosed) {
    return (
      <main className="sheet">
        <h1>{isRevoked ? `You no longer have access to ${project.name}` : `${project.name} is closed`}</h1>
        <p className="muted">
          Its issues, and any changes that were not sent, have been removed from this device.
        </p>
        <a href="/">Continue</a>
      </main>
    )
  }
  return (
    <main className="project" data-has-selection={!!selected}>
      <header className="row">
        <h1>{project.name}</h1>
        {project.role === 'guest' && <span className="chip">Read only</span>}
        <Link href={`/projects/${project.id}/members`} className="grow">
          Members
        </Link>
        <Connection db={db} />
      </header>
      <RefusedWrites db={db} />
      <IssueList workspace={workspace} selected={selected} />
      {selected ? (
        <IssueDetail key={selected} workspace={workspace} id={selected} />
      ) : (
        <p className="detail empty">Pick an issue to read it.</p>
      )}
    </main>
  )
}
