import { ImportedSending } from '../outbox/imported-sending'
import type { OutboxStore, SendingTab } from '../outbox/sending-tab'
import type { Delta } from '../protocol/delta'
import type { Report, StreamDBError } from '../support/errors'
import type { BackoffPolicy } from '../support/waits'
import type { Reader } from '../transport/reader'
import { createReauthorizer } from '../transport/reauthorize'
import type { Remote } from '../transport/requests'
import type { Context } from './context'
import { importOnlineCode } from './imported-online-code'
import type { LocalState } from './local-state'
import { readersFor } from './reading'
import type { ReadDemand } from './reading'

/** What leading needs of the rest of the tab. */
interface LeaderParts extends ReadDemand {
  /** Takes over the deltas that this tab reads, once they are shown. */
  store: (OutboxStore & { addRows(delta: Delta): void }) | undefined
}

/** The work of the tab that holds the connection: reading, sending, waiting for echoes, and restating rows. */
export class Leader implements SendingTab {
  readonly remote: Remote
  readonly local: LocalState
  readonly store: LeaderParts['store']
  readonly backoff: BackoffPolicy | undefined
  readonly report: Report
  readonly reauthorize: SendingTab['reauthorize']
  readonly sender: ImportedSending
  /** Unset between terms. */
  reader: Reader | undefined
  readonly #context: Context
  readonly #parts: LeaderParts
  readonly #startReader: (signal: AbortSignal) => Reader
  #term: AbortController | undefined
  #id: string | undefined

  constructor(context: Context, parts: LeaderParts) {
    const { remote, local, settings, report } = context
    const { send, server, live } = settings
    this.#context = context
    this.#parts = parts
    this.remote = remote
    this.local = local
    this.store = parts.store
    this.backoff = settings.streamOptions?.backoffOptions
    this.report = (error) => void (parts.connection.departure.excuses(error) || report(error))
    this.reauthorize = createReauthorizer(remote, settings.onUnauthorized, report)
    const code = importOnlineCode(remote.host)
    this.#startReader = readersFor(context, parts, this, code)
    // Both kinds of server decide what is appended, so this device has no way to restate a row.
    this.sender = new ImportedSending(this, { send, server, live, restates: !send && !server }, code)
  }

  /** Drawn when it is first needed, since some hosts allow no randomness while a module loads. */
  get id(): string {
    return (this.#id ??= this.remote.host.id())
  }

  get isLive(): boolean {
    return this.#parts.connection.isLive
  }

  get rebuildNeedsCode(): boolean {
    return this.sender.mayOwe
  }

  catchUp(kind: 'check' | 'fresh', signal: AbortSignal): Promise<void> {
    return this.#parts.requests.ask(kind, signal)
  }

  showError(error: StreamDBError | undefined): void {
    this.#parts.connection.setSendError(error)
  }

  start(): void {
    const { signal } = (this.#term = new AbortController())
    this.reader = this.#startReader(signal)
    void this.sender.run(signal)
  }

  stop(): void {
    this.reader = undefined
    this.#term?.abort()
  }

  /** The outbox, the rows or the store's health has changed. */
  wake(): void {
    this.sender.wake()
  }

  /** Takes a delta that the reader has folded. */
  commit(delta: Delta): void {
    const skipped = !!delta.mark.skippedTo && delta.mark.lineage !== this.local.replica.mark.lineage
    if (skipped) this.sender.keepDebts(delta)
    this.#context.recent.noteDelta(delta)
    this.local.apply(delta)
    if (skipped) this.sender.settleUntraceable()
    this.local.publish()
    this.store?.addRows(delta)
  }
}
