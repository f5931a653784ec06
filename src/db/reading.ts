import type { DeliveryMethod } from '../outbox/methods/method'
import type { Delta } from '../protocol/delta'
import { Ingest } from '../replica/ingest'
import type { Waiters } from '../support/waiters'
import { LiveMode } from '../transport/live-mode'
import { serverDecoder } from '../transport/push-echo'
import { Reader } from '../transport/reader'
import type { FaultHandler, ReaderSetup } from '../transport/reader-types'
import type { SyncRequests } from '../transport/sync-requests'
import type { ConnectionTracker } from './connection-tracker'
import type { Context } from './context'

/** Who is waiting for the reader, and where it shows how it is doing. */
export interface ReadDemand {
  requests: SyncRequests
  /** The calls of `awaitTxId` that are still waiting. */
  txids: Waiters<string>
  connection: ConnectionTracker
}

/** The tab that reads. */
interface ReadingTab extends FaultHandler {
  readonly method: DeliveryMethod
  commit(delta: Delta): void
}

/** Returns the function that starts the reader for a leader's term. It remembers between terms how SSE did. */
export function readersFor(
  { host, remote, settings, local }: Context,
  { requests, connection, txids }: ReadDemand,
  tab: ReadingTab,
): (signal: AbortSignal) => Reader {
  const { live = true, server, create, loadSnapshot, streamOptions } = settings
  const { replica, view, outbox, exclusive } = local
  // A handle parses SSE itself, with a loop of its own that we cannot watch.
  const avoidsSse = live === 'long-poll' || remote.endpoint.handle
  const sse = avoidsSse ? 'never' : remote.timeouts.sseProbeMs === Infinity ? 'trusted' : 'tried'
  const snapshot = server ? ('server' as const) : loadSnapshot
  const options: ReaderSetup['options'] = {
    live: live ? new LiveMode(host, sse) : undefined,
    create,
    snapshot,
    backoff: streamOptions?.backoffOptions,
  }
  const isOurWrite = (id: string): boolean => !!outbox.get(id)
  const isAwaited = (txid: string): boolean => isOurWrite(txid) || txids.some((awaited) => awaited === txid)
  const commit = (delta: Delta): void => tab.commit(delta)

  return (signal) => {
    const hooks = server ? { ...settings, decode: serverDecoder(remote.endpoint, isOurWrite) } : settings
    const { report } = tab
    const awaitAnswer = (messages: unknown[]) => tab.method.echoes?.waitFor(messages, signal)
    const sink = new Ingest(
      { clock: host, replica, view, hooks, report, isAwaited, awaitAnswer, exclusive, commit },
      signal,
    )
    options.live?.forgive()
    const reader = new Reader({ remote, sink, requests, display: connection, app: tab, options }, signal)
    void reader.run()
    return reader
  }
}
