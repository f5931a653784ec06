import { START } from '../protocol/events'
import type { Attempt } from '../support/attempt'
import { FORM_PARAM, READ_FORMS, SNAPSHOT_OFFSET } from '../transport/push-format'
import { eventStream, nextCursor } from './event-stream'
import type { Feed } from './feed'
import { awaitNews, headersOf, pageBody } from './pages'
import { Rejection } from './rejection'
import type { Reader } from './scopes/rules'
import type { Setup } from './setup'

/** nginx obeys `x-accel-buffering`. Next.js and other compressors obey `no-transform`. */
export const SSE_HEADERS = {
  'content-type': 'text/event-stream',
  'cache-control': 'no-store, no-transform',
  'x-accel-buffering': 'no',
}

/** A response whose headers are still to be completed. */
export interface Answer {
  status?: number
  headers: Record<string, string>
  body: BodyInit | null
}

/** Answers a Durable Streams read. `attempt` lasts as long as the body. */
export async function answerRead(
  { method, url }: Request,
  reader: Reader,
  feed: Feed,
  attempt: Attempt,
  setup: Setup,
): Promise<Answer> {
  const params = new URL(url).searchParams
  const offset = method === 'HEAD' ? 'now' : (params.get('offset') ?? START)
  const live = method === 'HEAD' ? null : params.get('live')
  if (live && live !== 'sse' && live !== 'long-poll')
    throw new Rejection(400, 'live must be sse or long-poll.')
  const form = READ_FORMS.find((name) => name === params.get(FORM_PARAM)) ?? 'plain'
  const inDoubt = offset === SNAPSHOT_OFFSET && params.has('cursor')
  const cursor = await attempt.wait(feed.open(offset, reader, form, inDoubt))
  if (live === 'sse') return { headers: SSE_HEADERS, body: eventStream(feed, cursor, attempt, setup) }

  const delivery = live ? await awaitNews(feed, cursor, attempt, setup) : feed.next(cursor)
  const headers = {
    ...headersOf(delivery?.batch ?? { offset: cursor.offset, upToDate: true, closed: false }),
    ...(live && { 'stream-cursor': nextCursor(setup.host.now(), params.get('cursor')) }),
  }
  if (delivery && method !== 'HEAD')
    return { headers, body: pageBody(delivery, attempt, setup.limits.waitMs) }
  attempt.end()
  return { status: delivery ? 200 : 204, headers, body: null }
}
