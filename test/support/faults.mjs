// A fault is `(request, next) => reply`. `next()` asks the later rules and then the server.
// A reply is `{ status, headers, body }`: header names in lower case, the body an (async) iterable of chunks.
import { once } from 'node:events'
import { buffer } from 'node:stream/consumers'
import { sleep } from './wait.mjs'

function dropConnection() {
  throw Object.assign(new Error('Connection dropped by a fault'), { code: 'ECONNRESET' })
}

async function untilClientLeaves(request) {
  if (request.open) await once(request.signal, 'abort')
  dropConnection()
}

const lowerCased = (headers) =>
  Object.fromEntries(Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value]))

/** Replaces the body with `change(chunks, request)`, usually an async generator. */
export const mapBody = (change) => async (request, next) => {
  const reply = await next()
  return { ...reply, body: change(reply.body, request) }
}

/** Resets the socket. The server never sees the request. */
export const reset = () => dropConnection

/** Never answers. The server never sees the request. */
export const hang = () => untilClientLeaves

/** Sends the server's headers, then nothing. */
export const hangAfterHeaders = () =>
  mapBody((_chunks, request) => ({
    [Symbol.asyncIterator]: () => ({ next: () => untilClientLeaves(request) }),
  }))

/** Sends the first `bytes` of the body, or all of a shorter one, and drops the connection without ending it. */
export const cutBody = (bytes) =>
  mapBody(async function* (chunks) {
    let left = bytes
    for await (const chunk of chunks) {
      const part = Buffer.from(chunk).subarray(0, left)
      yield part
      left -= part.length
      if (left === 0) break
    }
    dropConnection()
  })

/** Answers in the server's place. `body` is text, bytes, or a function that returns an iterable of chunks. */
export const respond =
  (status, { headers = {}, body = '' } = {}) =>
  (request) => ({
    status,
    headers: lowerCased(headers),
    body: typeof body === 'function' ? body(request) : [Buffer.from(body)],
  })

/** Lets the server act on the request, then resets the socket in place of its reply. */
export const dropReply = () => async (_request, next) => {
  await next()
  dropConnection()
}

/** Keeps requests from the server until `release()`; with `{ reply: true }`, keeps its replies instead. */
export function hold({ reply = false } = {}) {
  let release
  const released = new Promise((resolve) => (release = resolve))
  async function fault(request, next) {
    const early = reply ? await next() : undefined
    fault.held.push(request)
    await released
    return early ?? next()
  }
  return Object.assign(fault, { release, held: [] })
}

/** Waits before it forwards. */
export const delay = (ms) => (_request, next) => sleep(ms).then(() => next())

/** A buffering proxy: no body until the server ends it, and with `{ headers: true }` no headers either. */
export const bufferBody =
  ({ headers = false } = {}) =>
  async (_request, next) => {
    const reply = await next()
    if (headers) return { ...reply, body: [await buffer(reply.body)] }
    async function* whole() {
      yield await buffer(reply.body)
    }
    return { ...reply, body: whole() }
  }

/** Sends the body in pieces of at most `bytes`, with a pause after each. */
export const rechunk = (bytes, { delayMs = 0 } = {}) =>
  mapBody(async function* (chunks) {
    for await (const chunk of chunks) {
      const whole = Buffer.from(chunk)
      for (let start = 0; start < whole.length; start += bytes) {
        yield whole.subarray(start, start + bytes)
        await sleep(delayMs)
      }
    }
  })

/** Replaces the body's text with `change(text, request)`: once for a whole body, once per event for SSE. */
export const transformBody = (change) => async (request, next) => {
  const reply = await next()
  if (!reply.headers['content-type']?.startsWith('text/event-stream')) {
    return { ...reply, body: [Buffer.from(await change((await buffer(reply.body)).toString(), request))] }
  }
  async function* events() {
    const decoder = new TextDecoder()
    let rest = ''
    for await (const chunk of reply.body) {
      const blocks = (rest + decoder.decode(chunk, { stream: true })).split('\n\n')
      rest = blocks.pop()
      for (const block of blocks) yield Buffer.from(await change(`${block}\n\n`, request))
    }
  }
  return { ...reply, body: events() }
}

/** Sets reply headers, the CORS ones too; `null` removes one. Takes an object or `(headers, request) => object`. */
export const rewriteHeaders = (changes) => async (request, next) => {
  const reply = await next()
  const changed = typeof changes === 'function' ? changes(reply.headers, request) : changes
  return { ...reply, headers: { ...reply.headers, ...lowerCased(changed) } }
}

/** Pages catch-up, which `server` never does. Pages end between appends, the only places with a real offset. */
export const paged =
  (server, appendsPerPage = 1) =>
  (request, next) => {
    const { path, query } = request
    if (request.method !== 'GET' || query.live || query.offset === 'now' || !server.store.has(path))
      return next()
    const { messages } = server.store.read(path, query.offset)
    if (messages.length <= appendsPerPage) return next()
    const page = messages.slice(0, appendsPerPage)
    return {
      status: 200,
      headers: { 'content-type': 'application/json', 'stream-next-offset': page.at(-1).offset },
      body: [Buffer.from(server.store.formatResponse(path, page))],
    }
  }
