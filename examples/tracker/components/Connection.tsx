import { useState } from 'react'
import type { AnyStreamDB, SyncStatus } from 'streamdb'
import { useSyncStatus } from 'streamdb/react'

const WORDS: Partial<Record<SyncStatus['connection'], string>> = {
  live: 'Live',
  paused: 'Offline',
  offline: 'Offline',
  unauthorized: 'Signed out',
  error: 'Cannot sync',
}

export function Connection({ db }: { db: AnyStreamDB }) {
  const { connection, pendingWrites, error } = useSyncStatus(db)
  const [isPaused, setPaused] = useState(false)

  function workOffline(paused: boolean) {
    setPaused(paused)
    if (paused) db.pause()
    else db.resume()
  }

  return (
    <div className="row connection">
      <p className="badge" role="status" data-connection={connection} title={error?.message}>
        {WORDS[connection] ?? 'Connecting'}
        {pendingWrites > 0 && ` · ${pendingWrites} to sync`}
      </p>
      {connection === 'unauthorized' && <a href="/sign-in">Sign in</a>}
      <label className="row muted">
        <input type="checkbox" checked={isPaused} onChange={(event) => workOffline(event.target.checked)} />
        Work offline
      </label>
    </div>
  )
}
