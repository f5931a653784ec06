import { text } from 'node:stream/consumers'
import { isStreamCheck, serve } from '../support'

/**
 * A read-only stream server with one producer's habits. Paths under /api go to `api`, which returns
 * `[status, body]`. An idle SSE response sends nothing, and a long-poll's 204 has no offset. It keeps the
 * last `kept` messages: an older offset gets 410, and `-1` gets whatever remains. With `quietOffset`, that
 * is the tail of a stream that has no history left, and it reads like `-1`. With `takesAppends`, it appends
 * item by item, and ignores Producer-*.
 */
export async function startStandIn({
  path,
  offsetAt,
  api,
  allows = () => true,
  kept = Infinity,
  quietOffset,
  takesAppends,
}) {
  const messages = []
  const live = new Set()
  const reads = []
  let expired = 0
  const oldest = () => Math.max(expired, messages.length - kept)
  const tail = () => (quietOffset && oldest() === messages.length ? quietOffset : offsetAt(messages.length))
  function append(...events) {
    messages.push(...events)
    for (const { deliver } of [...live]) deliver()
  }

  function read(url, response) {
    const [offset, mode] = ['offset', 'live'].map((name) => url.searchParams.get(name))
    if (!isStreamCheck({ query: Object.fromEntries(url.searchParams) })) reads.push({ offset, mode })
    const known = Array.from({ length: messages.length + 1 }, (_, position) => offsetAt(position))
    let position = ['-1', quietOffset].includes(offset) ? oldest() : known.indexOf(offset)
    if (position < 0) return response.writeHead(400).end()
    if (position < oldest()) return response.writeHead(410).end()
    const take = () => JSON.stringify(messages.slice(position, (position = messages.length)))

    function deliver() {
      if (mode !== 'sse') {
        live.delete(waiter)
        const headers = { 'stream-next-offset': tail(), 'stream-up-to-date': 'true' }
        return response.writeHead(200, { ...headers, 'content-type': 'application/json' }).end(take())
      }
      const control = JSON.stringify({ streamNextOffset: tail(), upToDate: true })
      response.write(`event: data\ndata: ${take()}\n\nevent: control\ndata: ${control}\n\n`)
    }
    function end(status) {
      live.delete(waiter)
      if (mode !== 'sse') response.writeHead(status)
      response.end()
    }
    const waiter = { deliver, end }
    if (mode) live.add(waiter)
    response.on('close', () => live.delete(waiter))
    if (mode === 'sse') response.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders()
    if (!mode || position < messages.length) deliver()
  }

  const server = await serve(async (request, response) => {
    const url = new URL(request.url, server.url)
    if (url.pathname.startsWith('/api/')) {
      const [status, body] = await api(url.pathname, JSON.parse((await text(request)) || 'null'))
      return response.writeHead(status).end(typeof body === 'string' ? body : JSON.stringify(body))
    }
    if (request.url.split('?')[0] !== path) return response.writeHead(404).end()
    if (!allows(url.searchParams, request.headers)) return response.writeHead(401).end()
    if (request.method === 'POST' && takesAppends)
      for (const event of JSON.parse(await text(request))) append(event)
    if (request.method === 'HEAD' || (request.method === 'POST' && takesAppends)) {
      return response.writeHead(200, { 'stream-next-offset': tail() }).end()
    }
    if (request.method !== 'GET') return response.writeHead(405).end()
    read(url, response)
  })

  return {
    ...server,
    reads,
    live,
    tail,
    append,
    /** Time passes, and history expires, but for the last `left` messages. */
    expire: (left = 0) => (expired = messages.length - left),
    /** Ends the live reads. A long-poll gets `status`. */
    endLive(status = 204) {
      for (const { end } of [...live]) end(status)
    },
  }
}
