// One request to the stream, and the error that it comes to.
import type { DurableStream } from '@durable-streams/client'
import { ignore, onAbort } from '../support/async'
import type { Attempt } from '../support/attempt'
import { StreamDBError } from '../support/errors'
import type { Call, Endpoint } from './endpoint'
import { NetworkFault } from './network-fault'
import { AUTHOR_HEADER } from './push-format'

export async function request(endpoint: Endpoint, attempt: Attempt, call: Call): Promise<Response> {
  const { handle } = endpoint
  const { signal } = attempt
  const reply = handle && call.query ? readThrough(handle, call.query, signal) : endpoint.fetch(signal, call)
  // A custom `fetch` may ignore the signal, and a body that is never read holds its connection. One in use refuses.
  reply.then((response) => onAbort(signal, () => void response.body?.cancel().catch(ignore))).catch(ignore)
  try {
    const response = await attempt.wait(reply)
    endpoint.user?.hear(response)
    endpoint.author = response.headers.get(AUTHOR_HEADER) ?? endpoint.author
    return response
  } catch (thrown) {
    throw explain(endpoint, thrown)
  }
}

/** Turns whatever a read or a write threw into an error of ours. */
export function explain(endpoint: Endpoint, thrown: unknown): StreamDBError {
  if (thrown instanceof StreamDBError) return thrown
  if (!(thrown instanceof NetworkFault))
    return endpoint.wrap('unexpected', 'StreamDB could not go on', thrown)
  // Node's `fetch` says only "fetch failed", and keeps a code such as ECONNREFUSED in its cause.
  const { cause } = Object(thrown.cause) as { cause?: { code?: string; message?: string } }
  const detail = cause?.code ?? cause?.message
  const problem = `Could not reach ${endpoint.identity}${detail ? ` (${endpoint.redact(String(detail))})` : ''}`
  const advice = `Check the connection${endpoint.isCrossOrigin ? ' and CORS' : ''}`
  return endpoint.wrap('network', `${problem}. ${advice}`, thrown.cause)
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
