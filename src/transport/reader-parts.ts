import type { Mark } from '../protocol/delta'
import type { Batch } from '../protocol/events'
import type { Report, StreamDBError } from '../support/errors'
import type { BackoffPolicy } from '../support/waits'
import type { ConnectionEvent, ConnectionStatus } from './connection'
import type { SyncRequests } from './sync-requests'
import type { LiveMode } from './live-mode'
import type { LoadSnapshot, Remote } from './requests'

/** Where the reader puts what it reads. */
interface Sink {
  readonly mark: Mark
  readonly rebuilding: boolean
  accept(batch: Batch, source: 'catch-up' | 'live' | 'snapshot', onCommit?: () => void): Promise<void>
  rebuild(skipsHistory: boolean): void
  rewind(): void
  markGone(): Promise<void>
}

export interface ReaderParts {
  remote: Remote
  sink: Sink
  syncRequests: SyncRequests
  /** Absent with `live: false`. */
  mode: LiveMode | undefined
  create: boolean | undefined
  loadSnapshot: LoadSnapshot | undefined
  backoff: BackoffPolicy | undefined
  reauthorize(error: StreamDBError, signal: AbortSignal): Promise<void>
  /** Whether a write's fate hangs on the next catch-up, so that a cached answer could double it. */
  mustBeFresh(): boolean
  report: Report
  onEvent(event: ConnectionEvent, error?: StreamDBError): void
  onDetail(detail: Partial<ConnectionStatus>): void
}
