import type { DurableStream } from '@durable-streams/client'
import { ignore } from '../support/async'
import type { Attempt } from '../support/attempt'
import type { Endpoint } from './endpoint'
import { NetworkFault } from './network-fault'

/** A GET or a HEAD of the stream. It goes through the app's `stream`, if it gave one. */
export function read(
  endpoint: Endpoint,
  attempt: Attempt,
  query: Record<string, string>,
  method?: 'GET' | 'HEAD',
): Promise<Response> {
  const { handle } = endpoint
  return handle
    ? endpoint.receive(attempt, readThrough(handle, query, attempt.signal))
    : endpoint.request(attempt, { method, query })
}

/** A handle keeps its params and fetch private. With `live: false` it makes one request, and we read the body. */
async function readThrough(
  handle: DurableStream,
  { offset, ...params }: Record<string, string>,
  signal: AbortSignal,
): Promise<Response> {
  // The handle does not notice a signal that is aborted already.
  signal.throwIfAborted()
  try {
    const reply = await handle.stream({ offset, params, signal, live: false, onError: () => undefined })
    reply.closed.catch(ignore)
    return new Response(reply.status === 204 ? null : reply.bodyStream(), reply)
  } catch (thrown) {
    const { status, headers } = thrown as { status?: number; headers?: Record<string, string> }
    if (!status) throw new NetworkFault('A request failed.', { cause: thrown })
    return new Response(null, { status, headers })
  }
}
