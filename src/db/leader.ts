// No stored row waits for this module, nor for what only it imports. imported-leader.ts fetches it.
import { stateOf } from '../outbox/delivery'
import { EchoWatch } from '../outbox/echo-watch'
import type { OutboxEntry } from '../outbox/entries'
import type { AppSend } from '../outbox/methods/app-send'
import { directAppend } from '../outbox/methods/direct-append'
import { handlerPush } from '../outbox/methods/handler-push'
import type { DeliveryMethod } from '../outbox/methods/method'
import { noteStream } from '../outbox/other-stream'
import { RestatementDebts } from '../outbox/restatement-debts'
import { Restater } from '../outbox/restater'
import { Sender } from '../outbox/sender'
import type { OutboxStore, SendingTab } from '../outbox/sending-tab'
import { eventsOf } from '../outbox/write-events'
import type { Delta } from '../protocol/delta'
import type { ChangeEvent } from '../protocol/events'
import type { Report, StreamDBError } from '../support/errors'
import type { BackoffPolicy } from '../support/waits'
import type { Reader } from '../transport/reader'
import { createReauthorizer } from '../transport/reauthorize'
import type { Remote } from '../transport/requests'
import type { Context } from './context'
import type { LocalState } from './local-state'
import { readersFor } from './reading'
import type { ReadDemand } from './reading'

/** What leading needs of the rest of the tab. */
export interface LeaderParts extends ReadDemand {
  /** Takes over the deltas that this tab reads, once they are shown. */
  store: (OutboxStore & { addRows(delta: Delta): void }) | undefined
  /** Another request has read the rows, and this tab's may lead to another stream. */
  isChecking(): boolean
}

/** The four loops of the tab that holds the connection: reading, sending, waiting for echoes, and restating rows. */
export class Leader implements SendingTab {
  readonly id: string
  readonly remote: Remote
  readonly local: LocalState
  readonly store: LeaderParts['store']
  readonly backoff: BackoffPolicy | undefined
  readonly report: Report
  readonly reauthorize: SendingTab['reauthorize']
  readonly method: DeliveryMethod
  readonly sender: Sender
  /** Unset between terms. */
  reader: Reader | undefined
  readonly #context: Context
  readonly #parts: LeaderParts
  readonly #startReader: (signal: AbortSignal) => Reader
  readonly #echoes: EchoWatch
  readonly #debts: RestatementDebts | undefined
  readonly #restater: Restater | undefined

  /** `Send` is imported with this module wherever the app has `send`. */
  constructor(context: Context, parts: LeaderParts, Send: typeof AppSend | undefined) {
    const { remote, local, settings, report } = context
    const { send, server } = settings
    this.#context = context
    this.#parts = parts
    this.id = remote.host.id()
    this.remote = remote
    this.local = local
    this.store = parts.store
    this.backoff = settings.streamOptions?.backoffOptions
    this.report = (error) => void (parts.connection.departure.excuses(error) || report(error))
    this.reauthorize = createReauthorizer(remote, settings.onUnauthorized, report)
    this.method = send
      ? new (Send as typeof AppSend)(this, send, parts)
      : (server ? handlerPush : directAppend)(this)
    this.sender = new Sender(this, this.method)
    this.#startReader = readersFor(context, parts, this)
    this.#echoes = new EchoWatch(this)
    // Both kinds of server decide what is appended, so this device has no way to restate a row.
    this.#debts = send || server ? undefined : new RestatementDebts(this)
    this.#restater = this.#debts && new Restater(this, this.#debts)
  }

  get isLive(): boolean {
    return this.#parts.connection.isLive
  }

  eventsOf(entry: OutboxEntry): ChangeEvent[] | undefined {
    return eventsOf(this.local.view, entry, { edits: true })
  }

  catchUp(kind: 'check' | 'fresh', signal: AbortSignal): Promise<void> {
    return this.#parts.requests.ask(kind, signal)
  }

  showError(error: StreamDBError | undefined): void {
    this.#parts.connection.setSendError(error)
  }

  /** Leads until the signal ends the term. */
  start(signal: AbortSignal): void {
    signal.addEventListener('abort', () => (this.reader = undefined))
    this.reader = this.#startReader(signal)
    void this.sender.run(signal)
    void this.#echoes.run(signal, this.#context.settings.live === false)
    void this.#restater?.run(signal)
  }

  /** The outbox, the rows or the store's health has changed. */
  wake(): void {
    const { outbox, view } = this.local
    if (view.pending.size) this.sender.wake()
    if (outbox.underway.size) this.#echoes.wake()
    if (view.divergences().length) this.#restater?.wake()
  }

  /** Queues the writes that a denial suspended. See withdrawal.ts. */
  resumeDeniedWrites(): void {
    const { outbox } = this.local
    const suspended = [...outbox.all()].filter(
      ({ delivery }) => stateOf(delivery) === 'failed' && delivery.failed?.code === 'unauthorized',
    )
    for (const entry of suspended) outbox.retry(entry, this.remote.host.now())
    if (suspended.length) this.local.publish()
  }

  /** Takes a delta that the reader has folded. */
  commit(delta: Delta): void {
    const isChecking = this.#parts.isChecking()
    delta.mark = noteStream(this, delta.mark, isChecking)
    const skipped = !!delta.mark.skippedTo && delta.mark.lineage !== this.local.replica.mark.lineage
    if (skipped) this.#debts?.keep(delta)
    this.method.races?.claim(delta)
    this.local.apply(delta)
    if (skipped) this.sender.settleUntraceable()
    this.local.publish()
    // That this tab's request leads elsewhere is no news for the tabs of the request that has read the rows.
    if (!(isChecking && delta.mark.gone)) this.store?.addRows(delta)
  }
}
