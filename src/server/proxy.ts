import { START } from '../protocol/events'
import { ignore, onAbort } from '../support/async'
import type { Attempt } from '../support/attempt'
import type { StreamDBError } from '../support/errors'
import { readTail } from '../transport/requests'
import { httpError } from '../transport/response'
import { eventsFor, pageFor } from './read-filters'
import { missingStream, Rejection } from './rejection'
import type { Setup } from './setup'
import { Upstream } from './upstream'

/** Nothing else passes in either direction, so a client cannot pick a stream, nor learn a credential. */
const QUERY = ['offset', 'live', 'cursor']
const HEADERS = ['content-type', 'stream-next-offset', 'stream-cursor', 'stream-up-to-date', 'stream-closed']
/** These are about the client's own query, and it knows what to do on each. */
const QUERY_REFUSALS = [400, 405, 406, 410, 416]

/** What an SSE response that is due to end gets, to finish its batch. */
const GRACE_MS = 5000
const BATCH_END = /event: ?control\r?\n(?:.+\r?\n)+\r?\n$/
const BATCH_END_BYTES = 512

/**
 * Passes one read on to the stream server. `attempt` lasts as long as the response's body. A live read ends
 * after `limits.liveMs`, so that the client comes back through `authorize` with its current credentials.
 */
export async function proxyRead(
  stream: string,
  author: string,
  params: URLSearchParams,
  setup: Setup,
  attempt: Attempt,
): Promise<Response> {
  const { host, limits } = setup
  const query = Object.fromEntries([...params].filter(([name]) => QUERY.includes(name)))
  const { offset = START, live } = query
  const isPoll = live === 'long-poll'
  const liveUntil = host.elapsed() + limits.liveMs
  const upstream = new Upstream(stream, setup, attempt.signal)
  const { endpoint } = upstream.remote
  // A compressor would hold events back.
  const call = { query, headers: live === 'sse' ? { 'accept-encoding': 'identity' } : undefined }
  let response: Response
  try {
    // A poll that runs out must answer with an offset, or the reader would skip what comes before its next.
    if (isPoll && offset === 'now')
      query.offset = (await readTail(upstream.remote, 'GET', attempt.signal)) ?? offset
    response = await endpoint.request(attempt.allow(isPoll ? limits.liveMs : limits.waitMs), call)
    // A client that has read the stream before must hear that it is gone.
    if (response.status === 404 && setup.create && (offset === START || offset === 'now')) {
      await upstream.create()
      response = await endpoint.request(attempt, call)
    }
  } catch (thrown) {
    if (!isPoll || (thrown as StreamDBError).code !== 'timeout') throw thrown
    return new Response(null, { status: 204, headers: emptyPoll(query.offset ?? offset) })
  }

  const { status, body } = response
  if (status === 404) throw missingStream()
  if (QUERY_REFUSALS.includes(status)) throw new Rejection(status, 'The stream server refused this read.')
  if (!response.ok) {
    const error = httpError(response, endpoint.identity, host.now())
    if (status !== 500) throw error
    // Some servers give this for an offset of a stream that was replaced, which the client must find out.
    setup.report(error)
    throw new Rejection(500, 'The stream server failed on this read.')
  }
  const headers = new Headers([...response.headers].filter(([name]) => HEADERS.includes(name)))
  if (!body || status === 204) {
    attempt.end()
    return new Response(null, { status, headers })
  }
  const isSse = /^text\/event-stream/i.test(headers.get('content-type') ?? '')
  if (!isSse)
    return new Response(relayPage(body, attempt, limits.waitMs).pipeThrough(pageFor(author)), {
      status,
      headers,
    })
  // nginx obeys this header. Next.js and other compressors obey `no-transform`.
  headers.set('x-accel-buffering', 'no')
  headers.set('cache-control', 'no-store, no-transform')
  return new Response(
    relayEvents(body, attempt, setup, liveUntil - host.elapsed()).pipeThrough(eventsFor(author)),
    { status, headers },
  )
}

const emptyPoll = (offset: string): Record<string, string> => ({
  'stream-next-offset': offset,
  'stream-up-to-date': 'true',
})

type Bytes = ReadableStream<Uint8Array>

/** Ends with the attempt, and ends the attempt when the client leaves. `endsWell` is for bodies that may be cut. */
function relay(source: Bytes, attempt: Attempt, endsWell: boolean, sent: (chunk: Uint8Array) => void): Bytes {
  const reader = source.getReader()
  onAbort(attempt.signal, () => void reader.cancel().catch(ignore))
  let cancelled = false
  return new ReadableStream({
    async pull(controller) {
      const chunk = await attempt.wait(reader.read()).catch(ignore)
      if (cancelled) return
      if (chunk?.value) {
        controller.enqueue(chunk.value)
        return sent(chunk.value)
      }
      attempt.end()
      if (chunk || endsWell) controller.close()
      else controller.error(new Error('The read of the stream broke off.'))
    },
    cancel() {
      cancelled = true
      attempt.end()
    },
  })
}

function relayPage(source: Bytes, attempt: Attempt, waitMs: number): Bytes {
  return relay(source, attempt.allow(waitMs), false, () => attempt.allow(waitMs))
}

/** Ends between two batches where it can, because some clients take a batch's data before its offset has come. */
function relayEvents(source: Bytes, attempt: Attempt, { host }: Setup, ms: number): Bytes {
  const decoder = new TextDecoder()
  let tail = ''
  let isDue = false
  const endIfDue = (): void => {
    if (isDue && BATCH_END.test(tail)) attempt.end()
  }
  const cancelTimer = host.after(ms, () => {
    isDue = true
    endIfDue()
  })
  onAbort(attempt.signal, cancelTimer)
  return relay(source, attempt.allow(Math.max(0, ms) + GRACE_MS), true, (chunk) => {
    tail = (tail + decoder.decode(chunk.subarray(-BATCH_END_BYTES))).slice(-BATCH_END_BYTES)
    endIfDue()
  })
}
