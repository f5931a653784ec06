import { ApiCaller } from '../outbox/api-caller'
import { Appender } from '../outbox/appender'
import { EchoWatch } from '../outbox/echo-watch'
import { Restater } from '../outbox/restater'
import { Sender } from '../outbox/sender'
import type { OutboxStore, SendingTab } from '../outbox/sender'
import { serverTarget, streamTarget } from '../outbox/targets'
import type { Delta } from '../protocol/delta'
import type { Report, StreamDBError } from '../support/errors'
import type { BackoffPolicy } from '../support/waits'
import type { Reader } from '../transport/reader'
import { createReauthorizer } from '../transport/reauthorize'
import type { Remote } from '../transport/requests'
import type { Context } from './context'
import type { LocalState } from './local-state'
import { readersFor } from './reading'
import type { Session } from './session'

/** The work of the tab that holds the connection: reading, sending, waiting for echoes, and restating rows. */
export class Leader implements SendingTab {
  readonly remote: Remote
  readonly local: LocalState
  readonly store: OutboxStore | undefined
  readonly backoff: BackoffPolicy | undefined
  readonly report: Report
  readonly reauthorize: SendingTab['reauthorize']
  readonly sender: Sender
  reader: Reader | undefined
  readonly #session: Session
  readonly #startReader: (signal: AbortSignal) => Reader
  readonly #echoes: EchoWatch
  readonly #restater: Restater | undefined
  readonly #polls: boolean
  #term: AbortController | undefined
  #id: string | undefined

  constructor(context: Context, session: Session) {
    const { remote, local, settings, report } = context
    const { send, server } = settings
    this.#session = session
    this.remote = remote
    this.local = local
    this.store = session.persistence
    this.backoff = settings.streamOptions?.backoffOptions
    this.report = (error) => void (session.connection.departure.excuses(error) || report(error))
    this.reauthorize = createReauthorizer(remote, settings.onUnauthorized, report)
    this.#polls = settings.live === false
    this.#startReader = readersFor(context, session, this)
    const target = server ? serverTarget(this) : streamTarget(this)
    this.sender = new Sender(this, send ? new ApiCaller(this, send) : new Appender(this, target))
    this.#echoes = new EchoWatch(this)
    // Both kinds of server append whole rows, so plain readers already agree with us.
    this.#restater = send || server ? undefined : new Restater(this)
  }

  /** Drawn when it is first needed, since some hosts allow no randomness while a module loads. */
  get id(): string {
    return (this.#id ??= this.remote.host.id())
  }

  get isLive(): boolean {
    return this.#session.connection.isLive
  }

  catchUp(kind: 'check' | 'fresh', signal: AbortSignal): Promise<void> {
    return this.#session.requests.ask(kind, signal)
  }

  showError(error: StreamDBError | undefined): void {
    this.#session.connection.setSendError(error)
  }

  start(): void {
    const { signal } = (this.#term = new AbortController())
    this.reader = this.#startReader(signal)
    void this.sender.run(signal)
    void this.#echoes.run(signal, this.#polls)
    void this.#restater?.run(signal)
  }

  stop(): void {
    this.reader = undefined
    this.#term?.abort()
  }

  /** The outbox, the rows or the store's health has changed. */
  wake(): void {
    const { outbox, view } = this.local
    if (view.pending.size) this.sender.wake()
    if (outbox.underway.size) this.#echoes.wake()
    if (view.restatements().length) this.#restater?.wake()
  }

  /** Takes a delta that the reader has folded. */
  commit(delta: Delta): void {
    const skipped = !!delta.mark.skippedTo && delta.mark.lineage !== this.local.replica.mark.lineage
    if (skipped) this.#restater?.keepDebts(delta)
    this.#session.apply(delta)
    if (skipped) this.sender.giveUpHidden()
    this.local.publish()
    this.#session.persistence?.addRows(delta)
  }
}
