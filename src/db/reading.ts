import type { Delta } from '../protocol/delta'
import { Ingest } from '../replica/ingest'
import { LiveMode } from '../transport/live-mode'
import { serverDecoder } from '../transport/push-echo'
import { Reader } from '../transport/reader'
import type { ConnectionDisplay, FaultHandler } from '../transport/reader-types'
import type { Remote } from '../transport/requests'
import type { SyncRequests } from '../transport/sync-requests'
import type { Settings } from './context'
import type { LocalState } from './local-state'

export interface ReadingSetup {
  remote: Remote
  settings: Settings
  local: LocalState
  requests: SyncRequests
  display: ConnectionDisplay
  app: FaultHandler
  /** Something in this tab is waiting for this txid. */
  isAwaited(txid: string): boolean
  commit(delta: Delta): void
}

/** The reading side of a leader. It makes a reader for each term, and remembers between them how SSE did. */
export class Reading {
  readonly #setup: ReadingSetup
  readonly #mode: LiveMode | undefined

  constructor(setup: ReadingSetup) {
    const { host, endpoint, timeouts } = setup.remote
    const { live = true } = setup.settings
    this.#setup = setup
    // A handle parses SSE itself, with a loop of its own that we cannot watch.
    const avoidsSse = live === 'long-poll' || endpoint.handle
    const sse = avoidsSse ? 'never' : timeouts.sseProbeMs === Infinity ? 'trusted' : 'tried'
    this.#mode = live ? new LiveMode(host, sse) : undefined
  }

  /** Reads until the signal is aborted. */
  start(signal: AbortSignal): Reader {
    const { remote, settings, local, requests, display, app, isAwaited, commit } = this.#setup
    const { replica, view, exclusive } = local
    const isOurWrite = (id: string): boolean => !!local.outbox.get(id)
    const hooks = settings.server
      ? { ...settings, decode: serverDecoder(remote.endpoint, isOurWrite) }
      : settings
    const sink = new Ingest(
      {
        clock: remote.host,
        replica,
        view,
        hooks,
        report: app.report,
        isAwaited,
        exclusive,
        commit,
      },
      signal,
    )
    const options = {
      mode: this.#mode,
      create: settings.create,
      snapshot: settings.server ? ('server' as const) : settings.loadSnapshot,
      backoff: settings.streamOptions?.backoffOptions,
    }
    this.#mode?.forgive()
    const reader = new Reader({ remote, sink, requests, display, app, options }, signal)
    void reader.run()
    return reader
  }
}
