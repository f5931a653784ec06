import { useSyncStatus } from 'streamdb/react'
import { db } from './db'

/** Shown until there are rows. A stream does not announce its length, so this counts up. */
export function FirstSync() {
  const { connection, progress, error } = useSyncStatus(db)
  const received = [
    progress.events > 0 && `${progress.events.toLocaleString()} events`,
    progress.bytes > 0 && `${Math.ceil(progress.bytes / 1000).toLocaleString()} kB`,
  ].filter(Boolean)

  return (
    <section className="first-sync" aria-label="First sync">
      <h2>Loading the board</h2>
      <progress aria-label="Loading the board" />
      {received.length > 0 && <p>{received.join(', ')} so far</p>}
      <p className="muted">
        {connection === 'paused'
          ? 'The first load needs a connection. Turn off “Work offline”.'
          : (error?.message ?? 'After the first time, it opens from this device.')}
      </p>
    </section>
  )
}
