// Sorted runs: the part of a checkpoint that can be read by key or by index. src/lazy writes and searches them.
import type { Delta } from '../protocol/delta'
import type { Run, RunSet } from '../protocol/run-set'
import type { StreamDBError } from '../support/errors'
import type { StoreTransaction } from './adapter'
import type { StoreConnection } from './connection'
import { pad, under } from './format'
import type { Base, StoredRows } from './format'

/** What an exchange lends to the lazy collections. */
export interface StoreAccess {
  connection: StoreConnection
  /** Once it is aborted, the store must be left alone until the next exchange. */
  signal: AbortSignal
  /** Resolves after an exchange that began after the call. */
  sync(): Promise<void>
  /** Has the stream read again from its start. */
  refetch(signal: AbortSignal): Promise<void>
}

/** The lazy collections, as an exchange sees them. */
export interface RunKeeper {
  /** The event types whose rows are not read at the start. */
  readonly types: ReadonlySet<string>
  /** Why the rows in runs cannot be read. */
  readonly error: StreamDBError | undefined
  /** False while this tab lacks rows that the store does not have either. */
  readonly canCheckpoint: boolean
  /** Whether this tab's runs are gone, so that it must take the rows of this base in place of its own. */
  needsWhole(base: Base): boolean
  /** An exchange begins. */
  connect(access: StoreAccess): void
  /** Loads what must be in memory before `delta`, and writes to these rows, are shown. False: drop the delta. */
  prepare(delta: Delta | undefined, written: readonly { type: string; key: string }[]): Promise<boolean>
  /** An exchange has ended, with these rows in the store. */
  observe(rows: StoredRows | undefined, usable: boolean): void
  /** Writes as runs what only memory holds. They go on top of the checkpoint at `after`, if that is given. */
  stage(): Promise<{ runs: Run[]; after?: number }>
  /** Merges all runs, which reach `position`, so that no deleted row is left in them. */
  erase?(position: number): void
  /** These runs replace all others, but for those that this tab is writing, or has written and the head does not name yet. */
  condemnOthers?(tx: StoreTransaction, runs: Run[]): Promise<void>
}

/** While the record under this key exists, no other of the run has been deleted. */
export const runKey = (id: string): string => `run/${id}/`
/** Names one sorted list of a run's table: its rows, or one of its indexes. */
export const listKey = (id: string, table: number, list: number | string): string =>
  `${runKey(id)}${table}/${list}`
export const listPageKey = (list: string, page: number): string => `${list}/${pad(page)}`

export const bytesOf = (runs: readonly Run[]): number => runs.reduce((sum, { bytes }) => sum + bytes, 0)

export const runSetOf = ({ position, runs }: Base): RunSet | undefined => runs && { position, runs }

export async function runsExist(tx: StoreTransaction, runs: readonly Run[]): Promise<boolean> {
  return (await Promise.all(runs.map(({ id }) => tx.get(runKey(id))))).every(Boolean)
}

/** How many pages each list of a run has so far, so that the run can be deleted in steps. */
export type PageCounts = Record<string, number>

export const pageCountsKey = (id: string): string => `ledger/${id}`

export function deleteAllRuns(tx: StoreTransaction): void {
  for (const prefix of ['run/', pageCountsKey('')]) tx.delete(...under(prefix))
}
