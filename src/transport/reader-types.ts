import type { Mark } from '../protocol/delta'
import type { Batch } from '../protocol/events'
import type { StreamDBError } from '../support/errors'
import type { BackoffPolicy } from '../support/waits'
import type { ConnectionEvent, ConnectionStatus } from './connection'
import type { LiveMode } from './live-mode'
import type { ReadForm } from './push-format'
import type { LoadSnapshot, Remote } from './requests'
import type { SyncRequests } from './sync-requests'

/**
 * Sees the messages of a rebuild in order, the first at position `from`. It throws to refuse them, and returns true if
 * they show that no history was skipped.
 */
export type HistoryCheck = (messages: readonly unknown[], from: number, isLast: boolean) => boolean

/** Where the reader puts what it reads. */
export interface Sink {
  readonly mark: Mark
  readonly rebuilding: boolean
  /** What it can take from a handler in place of a stream's history. */
  readonly form?: ReadForm
  /** `onCommit` runs once the rows of this batch are shown. If `mark` does not reach the batch, read on from `mark`. */
  accept(batch: Batch, source: 'catch-up' | 'live' | 'snapshot', onCommit?: () => void): Promise<void>
  /** Each batch costs a read of the store, so a sink that is given many small ones falls behind. */
  readonly waitsForStore?: boolean
  /** Whether a long response may be handed over in pieces, which cannot be taken back. */
  readonly takesPieces: boolean
  acceptPiece(messages: unknown[]): Promise<void>
  /** Starts again from nothing. The old rows stay until the new ones are up to date. */
  rebuild(skipsHistory: boolean, check?: HistoryCheck): void
  /** A rebuild has reached its end, and is behind the rows that it would replace. */
  readonly isBehind: boolean
  /** Drops what is not committed. */
  rewind(): void
  /** Notes that the server does not know our offset. */
  markRefused(): void
  /** Records that the stream is missing, or another. */
  markGone(): Promise<void>
  /** The rows were folded by an older release, and should be read again once. */
  readonly wantsRefetch: boolean
  /** They cannot be read again, because the history is gone. */
  keepOutdated(): Promise<void>
}

/** Shows the state of the connection. */
export interface ConnectionDisplay {
  readonly current: ConnectionStatus
  advance(event: ConnectionEvent, error?: StreamDBError): void
  describe(detail: Partial<ConnectionStatus>): void
}

/** The app's side of a fault. */
export interface FaultHandler {
  report(error: StreamDBError): void
  /** Resolves once the app has had its chance to renew the credentials. */
  reauthorize(error: StreamDBError, signal: AbortSignal): Promise<void>
}

export interface ReaderSetup {
  remote: Remote
  sink: Sink
  requests: SyncRequests
  display: ConnectionDisplay
  app: FaultHandler
  options: ReadOptions
}

interface ReadOptions {
  /** Absent with `live: false`. It outlasts its reader. */
  live: LiveMode | undefined
  create: boolean | undefined
  /** `'server'`: the stream's own URL gives a snapshot, at the offset `snapshot`. */
  snapshot: LoadSnapshot | 'server' | undefined
  backoff: BackoffPolicy | undefined
}
