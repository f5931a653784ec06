import type { SyncStatus } from 'streamdb'
import { useSyncStatus } from 'streamdb/react'
import { setWorkingOffline, useWorkingOffline } from './work-offline'
import { useWorkspace } from './workspace'

const WORDS: Partial<Record<SyncStatus['connection'], string>> = {
  live: 'Live',
  paused: 'Offline',
  offline: 'Offline',
  error: 'Cannot sync',
}

export function Connection() {
  const { connection, pendingWrites, error } = useSyncStatus(useWorkspace().db)
  const isOffline = useWorkingOffline()
  return (
    <div className="connection">
      <p className="badge" role="status" data-connection={connection} title={error?.message}>
        {WORDS[connection] ?? 'Connecting'}
        {pendingWrites > 0 && ` · ${pendingWrites} to sync`}
      </p>
      <label className="row muted">
        <input
          type="checkbox"
          checked={isOffline}
          onChange={({ target }) => setWorkingOffline(target.checked)}
        />
        Work offline
      </label>
    </div>
  )
}
