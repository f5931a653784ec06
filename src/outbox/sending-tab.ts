import type { ChangeEvent } from '../protocol/events'
import type { Replica } from '../replica/replica'
import type { View } from '../replica/view'
import type { Report, StreamDBError } from '../support/errors'
import type { BackoffPolicy } from '../support/waits'
import type { Remote } from '../transport/requests'
import type { OutboxEntry } from './entries'
import type { Outbox } from './outbox'
import type { WriteRecord } from './records'

/** The store, as sending sees it. */
export interface OutboxStore {
  /** Names the store, once it has been read. */
  readonly id: string | undefined
  readonly health: {
    /** Why it cannot be written, while that lasts. */
    readonly failure: StreamDBError | undefined
    /** It is failing, but may well recover. */
    readonly isWorthWaiting: boolean
    /** It has been failing for only a few seconds. */
    readonly hasJustFailed: boolean
  }
  readonly writes: {
    /** Whether the store has said that it holds this write. */
    holds(id: string): boolean
    /** Whether it does, or has been offered the write and not yet said. */
    mayHold(id: string): boolean
    /** Whether the answer to that offer is lost. */
    isUnanswered(id: string): boolean
    /** Whether it holds the write with every mark that this tab has. */
    isSaved(id: string): boolean
    /** Whether the store had no room for it, and is not being offered it for now. */
    isUnfit(write: WriteRecord): boolean
    /** Has the next exchange seal the last stored call of another tab's debounced write. */
    seal(group: string): void
  }
  /** The lock that a tab holds while it checks where this request leads. */
  lockName(request: number | undefined): string | undefined
  /** Resolves once the outbox is stored, or known not to be. */
  sync(): Promise<void>
  /** The same, and for the rows too. */
  flush(): Promise<void>
  /** While it fails, leaves word beside it of the `tried` marks that it lacks. */
  noteTried(): void
}

/** The tab that sends: its state, its store and its reader. */
export interface SendingTab {
  readonly id: string
  readonly remote: Remote
  readonly local: { outbox: Outbox; view: View; replica: Replica; publish(): void }
  readonly store: OutboxStore | undefined
  readonly backoff: BackoffPolicy | undefined
  readonly report: Report
  /** Whether the stream is being followed right now. */
  readonly isLive: boolean
  /** The entry's events on the newest rows, with their edits, or nothing if it does not apply. */
  eventsOf(entry: OutboxEntry): ChangeEvent[] | undefined
  /** Resolves after a read that began after the call. No cache can have answered a `fresh` one. */
  catchUp(kind: 'check' | 'fresh', signal: AbortSignal): Promise<void>
  reauthorize(error: StreamDBError, signal: AbortSignal): Promise<void>
  showError(error: StreamDBError | undefined): void
}
