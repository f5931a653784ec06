import type { Head } from '../log/types'
import type { Model } from '../protocol/definition'
import type { RowEdit } from '../protocol/draft'
import type { Call } from '../protocol/mutators'
import type { Origin } from './changes'
import type { PushRecord } from './ledger'
import type { StreamState } from './state'

/** A write that has passed every check. */
export interface Write {
  origin: Origin
  user?: string
  call?: Call
  edits: RowEdit[]
}

/** What one append holds. */
export interface Commit {
  writes: readonly { write: Write; text: string }[]
  pushes: readonly PushRecord[]
}

export type AppendOutcome =
  /** Rows that have reached `offset` show the commit. */
  | { kind: 'appended'; offset: string }
  /** Another commit came first. */
  | { kind: 'conflict' }
  | { kind: 'too-large' }

/** Told that a stream may have moved. `isKnown` says, when it is asked, whether the state has that news already. */
export type Wake = (isKnown: () => boolean) => Promise<void>

/**
 * One stream where it is kept: in a log's tables, or on a stream server. It keeps the stream's state.
 * `catchUp`, `lock`, `append` and `recallPast` are called one at a time.
 */
export interface StreamLog {
  /** Absent before the first catch-up. It is another object once the history had to be loaded again. */
  readonly state: StreamState | undefined
  /**
   * Only handlers write here, so an append conflicts with anything that the state lacks, and adds itself to the state.
   * Otherwise the caller must catch up before an append and after it.
   */
  readonly isExclusive: boolean
  /** An append that got no answer could yet land. Only another append in its place, even an empty one, shuts it out. */
  readonly isUnsettled: boolean
  /** `inDoubt` says that a client has cause to think that the stream was replaced. */
  catchUp(inDoubt: boolean): Promise<StreamState>
  /** A write as this log stores it. */
  encode(write: Write): string
  /** Keeps other instances from appending, until the next append or the undo that it gives. */
  lock?(): Promise<() => void>
  /** Appends at the state's position. Throws if the outcome is unknown. */
  append(state: StreamState, commit: Commit): Promise<AppendOutcome>
  /** The state's position for one that an offset names, with the tag that this history has there, unless it is too old to tell. */
  find(state: StreamState, named: number): Promise<Head | undefined>
  /** The position for an offset of the stream server's own, as devices of release 0.2 have stored. It names no history. */
  positionOfUpstream?(state: StreamState, offset: string): Promise<number | undefined>
  /** Adds the changes since `from` to the state's recent ones, if they are few. */
  recall?(state: StreamState, from: number): Promise<void>
  /** Gives the state what the latest writes from before it was loaded did: their results, and the rows that they moved. */
  recallPast?(state: StreamState): Promise<void>
  /** Gives the state what this write deleted, however long ago, if it was the last to change this row. */
  recallDeletes?(state: StreamState, origin: Origin, row: { type: string; key: string }): Promise<void>
  /** Returns the undo. */
  watch(wake: Wake): () => void
  close?(): Promise<void>
}

export type Models = ReadonlyMap<string, Model>
