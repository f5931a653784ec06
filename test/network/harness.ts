import { expect, vi } from 'vitest'
import { createStateSchema } from 'streamdb'
import { z } from 'zod'
import { errorsOf, isStreamCheck, onCleanup, openDB, startProxy, startServer, until } from '../support'

export const state = createStateSchema({
  notes: { schema: z.looseObject({ id: z.string(), text: z.string() }), type: 'note', primaryKey: 'id' },
})

export const note = (id, text = id) => ({
  type: 'note',
  key: id,
  value: { id, text },
  headers: { operation: 'insert' },
})
export const control = (name) => ({ headers: { control: name } })

export const QUICK = { initialDelay: 20, maxDelay: 80, multiplier: 2 }
export const JSON_TYPE = { 'content-type': 'application/json' }
export const SSE_TYPE = { 'content-type': 'text/event-stream' }

export const keysOf = (db) => [...db.collections.notes.keys()].sort()
export const codesOf = (db) => [...new Set(errorsOf(db).map(({ code }) => code))]
export const shows = (db, keys) => expect.poll(() => keysOf(db)).toEqual(keys)
export const isFrom = (offset) => (request) =>
  request.method === 'GET' && request.query.offset === offset && !isStreamCheck(request)
export const gapsOf = (requests) => requests.slice(1).map(({ at }, index) => at - requests[index].at)

/** A server, a stream that holds `events`, and a proxy. `open` makes a database behind the proxy. */
export async function setUp(events = [note('a')], serverOptions = {}) {
  const server = await startServer(serverOptions)
  const stream = await server.createStream(events)
  const proxy = await startProxy(server)
  const url = proxy.urlOf(stream)
  const open = ({ streamOptions, ...options } = {}) =>
    openDB({ state, streamOptions: { url, backoffOptions: QUICK, ...streamOptions }, ...options })

  /** Resolves once a live request newer than `count` requests is waiting at the server. */
  const listening = (count = 0) =>
    until(() =>
      proxy.requests
        .slice(count)
        .find(({ open, query, status }) => open && (query.live === 'long-poll' || (query.live && status))),
    )
  async function openLive(options) {
    const count = proxy.requests.length
    const db = open(options)
    await db.preload()
    await listening(count)
    return db
  }
  return { server, stream, proxy, url, open, openLive, listening }
}

/** The successive values of `read`, from now on, each time that `subscribe` calls back. */
function record(read, subscribe) {
  const seen = [read()]
  subscribe(() => void (read() === seen.at(-1) || seen.push(read())))
  return seen
}

export const watchStatus = (db, read = (status) => status.connection) =>
  record(() => read(db.status), db.subscribeStatus)

export const watchKeys = (db) =>
  record(
    () => keysOf(db).join(),
    (listener) => db.collections.notes.subscribeChanges(listener, { includeInitialState: true }),
  )

/** Returns a function that moves `Date.now()` ahead, and leaves timers alone. */
export function shiftableClock() {
  const realNow = Date.now
  let shift = 0
  const spy = vi.spyOn(Date, 'now').mockImplementation(() => realNow() + shift)
  onCleanup(() => spy.mockRestore())
  return (ms) => (shift += ms)
}
