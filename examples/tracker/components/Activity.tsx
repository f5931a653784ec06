import { useEffect, useState } from 'react'
import { useSyncStatus } from 'streamdb/react'
import type { Activity as Entry } from '@/server/activity'
import { Day } from './Day'
import { useWorkspace } from './workspace'

/** History stays on the server, so this asks for it again whenever the issue has changed there. */
export function Activity({ issue }: { issue: { id: string; _seq: number; $hasPendingWrites: boolean } }) {
  const isLive = useSyncStatus(useWorkspace().db, ({ connection }) => connection === 'live')
  const [entries, setEntries] = useState<Entry[]>()
  const { id, _seq, $hasPendingWrites } = issue

  useEffect(() => {
    if (!isLive || $hasPendingWrites) return
    let isCurrent = true
    fetch(`/api/activity/${id}`)
      .then((response) => response.json())
      .then((fetched) => isCurrent && setEntries(fetched), console.warn)
    return () => void (isCurrent = false)
  }, [id, _seq, $hasPendingWrites, isLive])

  return (
    <section className="activity" aria-label="Activity">
      <h2>Activity</h2>
      {!entries && !isLive && <p className="muted">It is shown when you are online.</p>}
      <ul className="muted">
        {entries?.map(({ user, text, time }, index) => (
          <li key={index}>
            <strong>{user}</strong> {text} · <Day time={time} />
          </li>
        ))}
      </ul>
    </section>
  )
}
