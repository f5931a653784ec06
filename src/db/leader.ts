import { appendCourier } from '../outbox/append-courier'
import { EchoWatch } from '../outbox/echo-watch'
import { sendCourier } from '../outbox/send-courier'
import { Sender } from '../outbox/sender'
import type { SenderParts } from '../outbox/sender'
import type { StateOptions } from '../protocol/definition'
import type { Delta } from '../protocol/delta'
import type { Report, StreamDBError } from '../support/errors'
import type { ConnectionEvent, ConnectionStatus } from '../transport/connection'
import type { SyncRequests } from '../transport/sync-requests'
import type { Reader } from '../transport/reader'
import { createReauthorizer } from '../transport/reauthorize'
import type { Remote } from '../transport/requests'
import type { LocalState } from './local-state'
import { Reading } from './reading'
import type { CreateStreamDBOptions } from './types'

export type Settings = Omit<CreateStreamDBOptions<StateOptions>, 'actions'>

interface LeaderParts {
  remote: Remote
  settings: Settings
  local: LocalState
  syncRequests: SyncRequests
  report: Report
  isLive(): boolean
  isAwaited(txid: string): boolean
  save(): Promise<void>
  commit(delta: Delta, skippedHistory: boolean): void
  onEvent(event: ConnectionEvent, error?: StreamDBError): void
  onDetail(detail: Partial<ConnectionStatus>): void
  onSendError(error: StreamDBError | undefined): void
}

/** The work of the tab that holds the connection: reading, sending, and waiting for echoes. */
export class Leader {
  readonly sender: Sender
  reader: Reader | undefined
  readonly #parts: LeaderParts
  readonly #sending: SenderParts
  readonly #echoes: EchoWatch
  readonly #reading: Reading
  #term: AbortController | undefined

  constructor(parts: LeaderParts) {
    const { remote, settings, local, syncRequests, report, isLive, save, onSendError } = parts
    this.#parts = parts
    this.#sending = {
      remote,
      outbox: local.outbox,
      pending: local.view.pending,
      backoff: settings.streamOptions?.backoffOptions,
      report,
      isLive,
      catchUp: (signal) =>
        syncRequests.ask(local.outbox.queued().next().value?.tried ? 'fresh' : 'check', signal),
      publish: () => local.publish(),
      save,
      reauthorize: createReauthorizer(remote, settings.onUnauthorized, report),
      onError: onSendError,
    }
    this.#reading = new Reading({
      ...parts,
      requests: syncRequests,
      display: { advance: parts.onEvent, describe: parts.onDetail },
      app: { report, reauthorize: this.#sending.reauthorize },
    })
    this.sender = new Sender(this.#sending)
    this.#echoes = new EchoWatch(this.#sending)
  }

  start(): void {
    const { loadSnapshot, send, live } = this.#parts.settings
    const { signal } = (this.#term = new AbortController())
    this.reader = this.#reading.start(signal)
    void this.sender.run(
      send ? sendCourier(this.#sending, send) : appendCourier(this.#sending, !loadSnapshot),
      signal,
    )
    void this.#echoes.run(signal, live === false)
  }

  stop(): void {
    this.reader = undefined
    this.#term?.abort()
  }

  outboxChanged(): void {
    if (this.#parts.local.view.pending.size) this.reader?.writing()
    this.sender.outboxChanged()
    this.#echoes.outboxChanged()
  }
}
