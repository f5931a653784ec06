import { useEffect, useState } from 'react'
import type { AnyStreamDB, Inspection } from '../../src/index'

/** Any database, whatever its schema. */
export type InspectedDB = AnyStreamDB & {
  readonly collections: Readonly<Record<string, { getKeyFromItem(row: never): string }>>
  readonly mutate: object
}

export type Row = Record<string, unknown>

export interface Snapshot extends Inspection {
  offset: string
}

const POLL_MS = 250
const WATCHED = ['offset', 'leader', 'storedBytes', 'events', 'skipped'] as const

const isSame = (a: Snapshot, b: Snapshot): boolean =>
  WATCHED.every((name) => a[name] === b[name]) &&
  JSON.stringify(a.collections) === JSON.stringify(b.collections)

const snapshotOf = (db: InspectedDB): Snapshot => ({ ...db.inspect(), offset: db.offset })

/** Polls, so that a busy stream costs the panel a few renders a second and no more. */
export function useSnapshot(db: InspectedDB): Snapshot {
  const [snapshot, setSnapshot] = useState(() => snapshotOf(db))
  useEffect(() => {
    let shown: Snapshot | undefined
    let writesChanged = false
    const writes = db.outbox.subscribeChanges(() => (writesChanged = true), { includeInitialState: true })
    const timer = setInterval(() => {
      const next = snapshotOf(db)
      if (!writesChanged && shown && isSame(shown, next)) return
      writesChanged = false
      setSnapshot((shown = next))
    }, POLL_MS)
    return () => {
      clearInterval(timer)
      writes.unsubscribe()
    }
  }, [db])
  return snapshot
}
