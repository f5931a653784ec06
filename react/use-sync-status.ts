import { useSyncExternalStore } from 'react'
import type { StreamDBMethods, SyncStatus } from '../src/index'

/** The database's status. Mounting it starts the sync. */
export function useSyncStatus(db: StreamDBMethods): SyncStatus {
  return useSyncExternalStore(
    db.subscribeStatus,
    () => db.status,
    () => db.status,
  )
}
