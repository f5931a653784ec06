import type { Delta } from '../protocol/delta'
import type { StoredRows } from '../storage/format'
import type { RunKeeper } from '../storage/runs'

/** Moves the lazy rows of a large delta to the store while it is folded, so that a first sync fits in memory. */
export interface Spiller {
  /** Stores the delta's lazy rows, if they are many. Call it when the delta holds all messages before `position`. */
  relieve(delta: Delta, position: number): Promise<void>
  /** Brings back the rows that these messages change, since the fold needs them. */
  restore(delta: Delta, messages: readonly unknown[]): Promise<void>
}

/** The lazy collections, as the replica and those who fill it see them. `src/lazy` implements it. */
export interface LazyTables extends RunKeeper {
  /** Some rows are only in the store, so a key that memory lacks may still have a row. */
  readonly hasRuns: boolean
  readonly spill: Spiller
  /** Holds the rows that these messages change, which the fold needs. Resolves to the function that lets them go. */
  holdChanged(messages: readonly unknown[], signal: AbortSignal): Promise<() => void>
  /** Loads what must be in memory before a delta that this tab has folded is shown. */
  prepareFolded(delta: Delta): Promise<void>
  /** Moves to the runs that the store's head names now. */
  followRuns(rows: StoredRows | undefined): void
}
