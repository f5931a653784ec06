import { guarded } from '../support/errors'
import type { Report, StreamDBError } from '../support/errors'
import type { Connection } from '../transport/connection'

/** An immutable snapshot of how the sync is going. */
export interface SyncStatus {
  readonly connection: Connection
  /** `'tab'`: another tab holds the connection. */
  readonly transport?: 'sse' | 'long-poll' | 'tab'
  /** The host's live reads are all taken, so this stream has no transport, and catches up every few seconds. */
  readonly takingTurns?: boolean
  /** Rows can be shown. */
  readonly ready: boolean
  /** Caught up with the server since the last (re)connect. */
  readonly upToDate: boolean
  /** False in memory, also after storage has failed. */
  readonly persistent: boolean
  /** Whether the browser has agreed never to evict the store. Unset until a write has had to wait, and it was asked. */
  readonly storagePersisted?: boolean
  /** Writes that are `queued` or `sent`. */
  readonly pendingWrites: number
  /** Of the current catch-up, or the last one that brought events. */
  readonly progress: { readonly events: number; readonly bytes: number }
  readonly lastSyncedAt?: number
  /** What is wrong right now with reading, sending or storing. */
  readonly error?: StreamDBError
  readonly canUndo: boolean
  readonly canRedo: boolean
}

/** A busy stream should not change the status with every batch. */
const SYNCED_AT_STEP_MS = 1000

export class StatusStore {
  readonly #listeners = new Set<(status: SyncStatus) => void>()
  readonly #compute: () => SyncStatus
  readonly #report: Report
  #current: SyncStatus | undefined

  constructor(compute: () => SyncStatus, report: Report) {
    this.#compute = compute
    this.#report = report
  }

  get current(): SyncStatus {
    return (this.#current ??= Object.freeze(this.#compute()))
  }

  subscribe(listener: (status: SyncStatus) => void): () => void {
    const own = (status: SyncStatus): void => listener(status)
    this.#listeners.add(own)
    return () => void this.#listeners.delete(own)
  }

  refresh(): void {
    const before = this.current
    const next = Object.freeze(this.#compute())
    const differs = (name: keyof SyncStatus): boolean =>
      name === 'lastSyncedAt'
        ? (next[name] ?? 0) - (before[name] ?? 0) >= SYNCED_AT_STEP_MS
        : next[name] !== before[name]
    if (!(Object.keys(next) as (keyof SyncStatus)[]).some(differs)) return
    this.#current = next
    for (const listener of [...this.#listeners]) {
      // If a listener changed the status, the others have heard the newer one already.
      if (this.#current === next) guarded(this.#report, 'A status listener', () => listener(next))
    }
    if (next.connection === 'closed') this.#listeners.clear()
  }
}
