import { tailHeaders, type Log } from './log'
import { throwIfAborted, waitFor, type Signals } from './wait'

/** Answers a GET. With no timers here, a live read waits until there is news or a signal breaks it. */
export async function read(log: Log, query: URLSearchParams, signals: Signals): Promise<Response> {
  const live = query.get('live')
  const position = log.positionOf(query.get('offset') ?? (live ? '' : '-1'))
  if (position === undefined) return new Response('The offset is missing or invalid.', { status: 400 })

  const cursor = String((Number(query.get('cursor')) || 0) + 1)
  if (live === 'sse') {
    return new Response(eventStream(log, position, cursor, signals), {
      headers: { 'Content-Type': 'text/event-stream' },
    })
  }

  const polling = live === 'long-poll'
  while (polling && position === log.length && !log.closed)
    await waitFor((wake) => log.subscribe(wake), signals)

  const headers = {
    ...tailHeaders(log),
    'Stream-Up-To-Date': 'true',
    ...(polling && { 'Stream-Cursor': cursor }),
  }
  if (polling && position === log.length) return new Response(null, { status: 204, headers })
  return new Response(log.jsonFrom(position), { headers: { ...headers, 'Content-Type': 'application/json' } })
}

function eventStream(
  log: Log,
  position: number,
  cursor: string,
  signals: Signals,
): ReadableStream<Uint8Array> {
  const encoder = new TextEncoder()
  const cancelled = new AbortController()
  let greeted = false
  return new ReadableStream({
    async pull(controller) {
      const stop = [...signals, cancelled.signal]
      while (greeted && position === log.length && !log.closed)
        await waitFor((wake) => log.subscribe(wake), stop)
      throwIfAborted(stop)
      const data = position < log.length ? `event: data\ndata:${log.jsonFrom(position)}\n\n` : ''
      const control = {
        streamNextOffset: log.tailOffset,
        ...(log.closed ? { streamClosed: true } : { streamCursor: cursor, upToDate: true }),
      }
      controller.enqueue(encoder.encode(`${data}event: control\ndata:${JSON.stringify(control)}\n\n`))
      greeted = true
      position = log.length
      if (log.closed) controller.close()
    },
    cancel: () => cancelled.abort(),
  })
}
