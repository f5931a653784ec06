import type { Batch } from '../protocol/events'
import { pacer } from '../support/async'
import type { Attempt } from '../support/async'
import { StreamDBError } from '../support/errors'
import type { Host } from '../support/host'
import type { Timeouts } from '../support/timeouts'
import type { Endpoint } from './endpoint'
import { JsonArrayParser } from './json-array'
import { badResponse, httpError, isTrue, missingHeader, notProtocol, readBody } from './response'
import { createSseParser } from './sse'

export interface Wire {
  host: Host
  endpoint: Endpoint
  timeouts: Timeouts
}

export interface ReadQuery {
  offset: string
  cursor?: string
  live?: 'sse' | 'long-poll'
}

async function get({ host, endpoint }: Wire, attempt: Attempt, parts: ReadQuery): Promise<Response> {
  const { offset, live, cursor } = parts
  const query = { offset, ...(live && { live }), ...(live && cursor && { cursor }) }
  const response = await endpoint.request(attempt, { query })
  if (!response.ok) throw httpError(response, endpoint.identity, host.now())
  return response
}

/** One catch-up page or one long-poll. */
export async function readBatch(
  wire: Wire,
  attempt: Attempt,
  query: ReadQuery,
  onProgress?: (events: number, bytes: number) => void,
): Promise<Batch> {
  const { host, endpoint, timeouts } = wire
  // A handle retries by itself and in silence, so only a short deadline shows that it is failing.
  const impatient = endpoint.handle && !query.live
  attempt.allow(impatient ? Math.min(timeouts.idleMs, timeouts.sseProbeMs) : timeouts.idleMs)
  const response = await get(wire, attempt, query)
  const { headers } = response
  const isEmpty = response.status === 204
  const timedOut = isEmpty && !!query.live
  const offset = headers.get('stream-next-offset') || (isEmpty && query.offset)
  if (!offset) throw notProtocol(response, 'Stream-Next-Offset')
  const type = headers.get('content-type')
  if (!isEmpty && type && !/json/i.test(type)) {
    throw new StreamDBError('not-json', `The stream is ${type}. Create it as application/json.`)
  }

  const parser = new JsonArrayParser()
  const pace = pacer(host)
  let bytes = 0
  await readBody(response, attempt.allow(timeouts.idleMs), (text, length) => {
    attempt.allow(timeouts.idleMs)
    if ((bytes += length) > host.maxResponseBytes) {
      throw new StreamDBError(
        'too-large',
        'One response does not fit in memory. Page it, or use loadSnapshot.',
      )
    }
    parser.feed(text)
    onProgress?.(parser.messages.length, bytes)
    return pace()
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

/** One SSE response. Until SSE is `proven` to deliver, it has only `sseProbeMs` for its first batch. */
export async function readEvents(
  wire: Wire,
  attempt: Attempt,
  query: ReadQuery,
  deliver: (batch: Batch) => Promise<void>,
  proven: boolean,
): Promise<void> {
  const { idleMs, sseProbeMs } = wire.timeouts
  const response = await get(wire, attempt.allow(proven ? idleMs : Math.min(idleMs, sseProbeMs)), query)
  if (!response.headers.get('content-type')?.includes('text/event-stream')) throw badResponse('is not SSE')
  const parse = createSseParser()
  const pace = pacer(wire.host)
  await readBody(response, attempt, async (text) => {
    const batches = parse(text)
    if ((proven ||= batches.length > 0)) attempt.allow(idleMs)
    for (const batch of batches) {
      await deliver(batch)
      attempt.signal.throwIfAborted()
      if (batches.length > 1) await pace()
    }
  })
}

export async function createStream({ host, endpoint, timeouts }: Wire, attempt: Attempt): Promise<void> {
  const call = { method: 'PUT' as const, headers: { 'content-type': 'application/json' } }
  const response = await endpoint.request(attempt.allow(timeouts.sendMs), call)
  // 409: it exists by now, with other settings.
  if (!response.ok && response.status !== 409) throw httpError(response, endpoint.identity, host.now())
}
