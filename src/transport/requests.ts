import type { Batch } from '../protocol/events'
import { upstreamOffset } from '../protocol/offsets'
import { ignore } from '../support/async'
import { Attempt } from '../support/attempt'
import { StreamDBError } from '../support/errors'
import type { Clock, Host } from '../support/host'
import type { Timeouts } from '../support/timeouts'
import { Sleep, pacer } from '../support/waits'
import type { Endpoint } from './endpoint'
import { JsonArrayParser } from './json-array'
import { httpError, isTrue, MESSAGE_OVERHEAD, missingHeader, notProtocol, readBody } from './response'
import { responseLimit } from './response-limit'
import { FORM_PARAM, STREAM_HEADER } from './push-format'
import type { ReadForm } from './push-format'
import { explain, request } from './request'

/** One stream on its server, and all that a request to it needs. */
export interface Remote {
  host: Host
  endpoint: Endpoint
  timeouts: Timeouts
  /** What its reads ask of a handler. */
  form?: ReadForm
}

export interface ReadQuery {
  offset: string
  cursor?: string
  live?: 'sse' | 'long-poll'
}

export type LoadSnapshot = (context: {
  signal: AbortSignal
}) => Promise<{ events: readonly unknown[]; offset: string }>

/** Hears of a response while it arrives. It may take messages out of `parser`, to hand them on early. */
export type OnArrival = (parser: JsonArrayParser, bytes: number) => Promise<void> | void

/** A cursor that no cache has seen. */
export const freshCursor = (clock: Clock): string => String(Math.floor((clock.now() + clock.random()) * 1000))

/** Resolves after `ms`, or on abort. With no `ms` it sets no timer. */
export const pause = (clock: Clock, signal: AbortSignal, ms?: number): Promise<void> =>
  new Sleep(clock).take(signal, ms)

/** An answer that has no body should not take longer than this. */
const TAIL_MS = 2000

/** Skipped messages take no memory, but a response of nothing else must still end. */
const MOST_SKIPPED_BYTES = 256 * 1024 * 1024

export async function get(
  { host, endpoint, form }: Remote,
  attempt: Attempt,
  parts: ReadQuery,
): Promise<Response> {
  const { offset, live, cursor } = parts
  const query = {
    offset,
    ...(live && { live }),
    ...(cursor && { cursor }),
    ...(form && { [FORM_PARAM]: form }),
  }
  const response = await request(endpoint, attempt, { query })
  if (!response.ok) throw httpError(response, endpoint.identity, host.now())
  endpoint.stream = response.headers.get(STREAM_HEADER) ?? endpoint.stream
  return response
}

/** One catch-up page or one long-poll. */
export async function readBatch(
  remote: Remote,
  attempt: Attempt,
  query: ReadQuery,
  onArrival?: OnArrival,
): Promise<Batch> {
  const { host, endpoint, timeouts } = remote
  // A handle retries by itself and in silence, so only a short deadline shows that it is failing.
  const impatient = endpoint.handle && !query.live
  attempt.allow(impatient ? Math.min(timeouts.idleMs, timeouts.sseProbeMs) : timeouts.idleMs)
  const response = await get(remote, attempt, query)
  const { headers } = response
  const isEmpty = response.status === 204
  const timedOut = isEmpty && !!query.live
  const offset = headers.get('stream-next-offset') || (isEmpty && query.offset)
  if (!offset) throw notProtocol(response, 'Stream-Next-Offset')
  const type = headers.get('content-type')
  if (!isEmpty && type && !/[/+]json\b/i.test(type)) {
    throw new StreamDBError('not-json', `The stream is ${type}. Create it as application/json.`)
  }

  const parser = new JsonArrayParser()
  const [pace, limit] = [pacer(host), responseLimit()]
  let bytes = 0
  await readBody(response, attempt.allow(timeouts.idleMs), async (text, length) => {
    parser.feed(text)
    bytes += length
    const { messages, keptLength, heldLength } = parser
    const cost = heldLength + messages.length * MESSAGE_OVERHEAD
    if (cost > limit || bytes > 3 * keptLength + MOST_SKIPPED_BYTES) {
      throw new StreamDBError(
        'too-large',
        'One response does not fit in memory. Page it, or use loadSnapshot.',
      )
    }
    await onArrival?.(parser, bytes)
    attempt.allow(timeouts.idleMs)
    await pace()
  })
  const batch = {
    messages: isEmpty ? [] : parser.end(),
    offset,
    cursor: headers.get('stream-cursor') ?? undefined,
    upToDate: timedOut || isTrue(response, 'stream-up-to-date'),
    streamClosed: isTrue(response, 'stream-closed'),
  }
  const stuck = offset === query.offset && !batch.upToDate && !batch.streamClosed
  if (stuck && !batch.messages.length && !query.live) throw missingHeader('Stream-Up-To-Date')
  return batch
}

export async function readSnapshot(remote: Remote, attempt: Attempt, load: LoadSnapshot): Promise<Batch> {
  const { signal } = attempt.allow(remote.timeouts.idleMs)
  const ask = async (): Promise<Batch> => {
    try {
      const { events, offset } = await load({ signal })
      if (!Array.isArray(events) || typeof offset !== 'string' || !offset) {
        throw new Error('it must resolve to { events, offset }')
      }
      return { messages: events, offset: upstreamOffset(offset), upToDate: false, streamClosed: false }
    } catch (thrown) {
      throw remote.endpoint.wrap('callback-failed', 'loadSnapshot failed', thrown)
    }
  }
  return attempt.wait(ask())
}

/** The offset of the stream's end, which no cache may keep. Undefined if the server does not give it promptly. */
export async function readTail(
  { host, endpoint, timeouts }: Remote,
  method: 'GET' | 'HEAD',
  signal: AbortSignal,
): Promise<string | undefined> {
  const attempt = new Attempt(host, signal).allow(Math.min(TAIL_MS, timeouts.idleMs))
  const call = { method, query: { offset: 'now' } }
  const response = await attempt.finish(() => request(endpoint, attempt, call)).catch(ignore)
  return (response?.ok && response.headers.get('stream-next-offset')) || undefined
}

/** Returns the error, if the stream could not be created. */
export async function createStream(remote: Remote, signal: AbortSignal): Promise<StreamDBError | undefined> {
  const { host, endpoint, timeouts } = remote
  const call = { method: 'PUT' as const, headers: { 'content-type': 'application/json' } }
  try {
    const attempt = new Attempt(host, signal).allow(timeouts.sendMs)
    const response = await attempt.finish(() => request(endpoint, attempt, call))
    // 409: it exists by now, with other settings.
    return response.ok || response.status === 409
      ? undefined
      : httpError(response, endpoint.identity, host.now())
  } catch (thrown) {
    return explain(endpoint, thrown)
  }
}
