import { appendCourier } from '../outbox/append-courier'
import { EchoWatch } from '../outbox/echo-watch'
import { sendCourier } from '../outbox/send-courier'
import { Sender } from '../outbox/sender'
import type { SenderParts } from '../outbox/sender'
import type { StateOptions } from '../protocol/definition'
import type { Delta } from '../protocol/delta'
import { Ingest } from '../replica/ingest'
import type { Report, StreamDBError } from '../support/errors'
import type { ConnectionEvent, ConnectionStatus } from '../transport/connection'
import type { SyncRequests } from '../transport/sync-requests'
import { LiveMode } from '../transport/live-mode'
import { Reader } from '../transport/reader'
import { createReauthorizer } from '../transport/reauthorize'
import type { Remote } from '../transport/requests'
import type { LocalState } from './local-state'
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
  readonly #mode: LiveMode | undefined
  #term: AbortController | undefined

  constructor(parts: LeaderParts) {
    const { remote, settings, local, syncRequests, report, isLive, save, onSendError } = parts
    const { live = true } = settings
    this.#parts = parts
    // A handle parses SSE itself, with a loop of its own that we cannot watch.
    const allowSse = live !== 'long-poll' && !remote.endpoint.handle
    this.#mode = live ? new LiveMode(remote.host, allowSse) : undefined
    this.#sending = {
      remote,
      outbox: local.outbox,
      pending: local.view.pending,
      backoff: settings.streamOptions?.backoffOptions,
      report,
      isLive,
      catchUp: (signal) => syncRequests.ask('check', signal),
      publish: () => local.publish(),
      save,
      reauthorize: createReauthorizer(remote, settings.onUnauthorized, report),
      onError: onSendError,
    }
    this.sender = new Sender(this.#sending)
    this.#echoes = new EchoWatch(this.#sending)
  }

  start(): void {
    const { remote, settings, local, syncRequests, report, isAwaited, commit, onEvent, onDetail } =
      this.#parts
    const { replica, view, exclusive } = local
    const { create, loadSnapshot, send } = settings
    const { backoff, reauthorize } = this.#sending
    const { signal } = (this.#term = new AbortController())
    const mode = this.#mode
    const sink = new Ingest(
      { clock: remote.host, replica, view, hooks: settings, report, isAwaited, exclusive, commit },
      signal,
    )
    const mustBeFresh = (): boolean => !!local.outbox.queued().next().value?.tried
    mode?.forgive()
    this.reader = new Reader(
      {
        remote,
        sink,
        syncRequests,
        mode,
        create,
        loadSnapshot,
        backoff,
        reauthorize,
        mustBeFresh,
        report,
        onEvent,
        onDetail,
      },
      signal,
    )
    void this.reader.run()
    void this.sender.run(
      send ? sendCourier(this.#sending, send) : appendCourier(this.#sending, !loadSnapshot),
      signal,
    )
    void this.#echoes.run(signal, !mode)
  }

  stop(): void {
    this.reader = undefined
    this.#term?.abort()
  }

  outboxChanged(): void {
    this.sender.outboxChanged()
    this.#echoes.outboxChanged()
  }
}
