import { useState } from 'react'
import { StreamDBError } from 'streamdb'
import { useSyncStatus } from 'streamdb/react'
import { ConnectionBadge } from '../../shared/ConnectionBadge'
import { post } from './api'
import type { Session } from './api'
import type { NotesDB } from './db'
import { saveSession } from './session'

export function Account({ db, session }: { db: NotesDB; session: Session }) {
  const status = useSyncStatus(db)
  const [obstacle, setObstacle] = useState<Error>()

  async function logOut(force: boolean): Promise<void> {
    try {
      await db.destroy({ force })
    } catch (error) {
      return setObstacle(error as Error)
    }
    saveSession(undefined)
    // Offline, the server cannot be told. The device has forgotten the session all the same.
    await post('logout', { session }).catch(() => {})
  }

  const unsent = obstacle instanceof StreamDBError && obstacle.code === 'unsent-writes'
  return (
    <>
      <header className="row">
        <h1 className="grow">Notes</h1>
        <ConnectionBadge status={status} />
        <button onClick={() => void logOut(false)}>Log out</button>
      </header>
      {obstacle && (
        <div className="notice danger" role="alert">
          <p>
            {unsent
              ? 'Some changes have not reached the server. Logging out deletes them.'
              : obstacle.message}
          </p>
          <button onClick={() => setObstacle(undefined)}>Stay</button>
          <button onClick={() => void logOut(true)}>Log out anyway</button>
        </div>
      )}
    </>
  )
}
