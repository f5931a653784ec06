import { createStateSchema } from 'streamdb'
import { beforeAll } from 'vitest'
import { z } from 'zod'
import {
  faults,
  isAppend,
  isLive,
  onCleanup,
  openDB,
  plainRow,
  startProxy,
  startServer,
  until,
} from '../support'

export const todoSchema = z.object({
  id: z.string(),
  text: z.string(),
  done: z.boolean().optional(),
  tags: z.array(z.string()).optional(),
  style: z.object({ color: z.string().optional(), size: z.number().optional() }).optional(),
})

export const stateOf = (schema, definition = {}) =>
  createStateSchema({
    todos: { schema, type: 'todo', primaryKey: 'id', ...definition },
    log: { schema: z.object({ id: z.string(), text: z.string() }), type: 'log', primaryKey: 'id' },
  })

export const todo = (id, fields = {}) => ({ id, text: id, ...fields })

/** A peer's event for a row of `todos`. */
export const put = (value, txid = undefined, operation = 'upsert') => ({
  type: 'todo',
  key: String(value.id),
  value,
  headers: { operation, txid },
})
export const gone = (key, txid = undefined) => ({ type: 'todo', key, headers: { operation: 'delete', txid } })
export const withTxid = (events, txid) =>
  events.map((event) => ({ ...event, headers: { ...event.headers, txid } }))

/** Starts one server for the file. The function it returns gives a test its own stream, proxy and database. */
export function worldsOnOneServer() {
  let server
  beforeAll(async () => {
    server = await startServer()
  })
  return async ({ rows = [], preload = true, deaf = false, ...shared } = {}) => {
    const stream = await server.createStream(rows.map((row) => put(row)))
    const start = await stream.tail()
    const proxy = await startProxy(server)
    // With a live read that delivers nothing, only a catch-up shows an echo.
    const deafness = proxy.rule((request) => deaf && isLive(request), faults.hangAfterHeaders())
    const open = ({ streamOptions, ...options } = {}) =>
      openDB({
        state: stateOf(todoSchema),
        ...shared,
        ...options,
        streamOptions: {
          url: proxy.urlOf(stream),
          backoffOptions: { initialDelay: 10, maxDelay: 40 },
          ...shared.streamOptions,
          ...streamOptions,
        },
      })
    const db = open()
    if (preload) await db.preload()
    return {
      ...{ server, stream, proxy, db, open },
      todos: db.collections.todos,
      appends: () => proxy.requests.filter(isAppend),
      /** The events that reached the stream after the first rows. */
      written: () => stream.read(start),
      writtenKeys: async () => (await stream.read(start)).map(({ key }) => key),
      hear() {
        deafness.remove()
        proxy.resetOpen(isLive)
      },
      async goOffline(client = db) {
        await proxy.down()
        await until(() => !client.status.upToDate)
      },
    }
  }
}

export const insert = (db, id, fields = {}) => db.write((tx) => tx.todos.insert(todo(id, fields)))
export const edit = (db, id, fields) =>
  db.write((tx) => tx.todos.update(id, (row) => void Object.assign(row, fields)))
export const shown = (db, id) => plainRow(db.collections.todos.get(id))
export const stateOfWrite = (db, { id }) => db.outbox.get(id)?.state
export const drained = (db) => until(() => db.outbox.size === 0)
export const failureOf = (write) =>
  write.confirmed.then(
    () => Promise.reject(new Error('The write was confirmed.')),
    (error) => error,
  )

export const keysOf = (request) => JSON.parse(request.body).map(({ key }) => key)
export const slotOf = ({ headers }) => `${headers['producer-epoch']}/${headers['producer-seq']}`
export const carries = (key) => (request) => isAppend(request) && keysOf(request).includes(key)

export function thrownBy(run) {
  try {
    run()
  } catch (error) {
    return error
  }
  throw new Error('Nothing was thrown.')
}

/** What `read` gives now and at every publication of the collections, without repeats. */
export function record(collections, read) {
  const seen = [read()]
  for (const collection of [collections].flat()) {
    const subscription = collection.subscribeChanges(
      () => {
        const value = read()
        if (JSON.stringify(value) !== JSON.stringify(seen.at(-1))) seen.push(value)
      },
      { includeInitialState: false },
    )
    onCleanup(() => subscription.unsubscribe())
  }
  return seen
}

/** A storage adapter whose transactions can be made to wait. */
export function gated(storage) {
  let gate
  return {
    ...storage,
    async open(...given) {
      const store = await storage.open(...given)
      const transact = async (...work) => {
        await gate
        return store.transact(...work)
      }
      return { close: () => store.close(), transact }
    },
    /** Returns the function that lets them go on. */
    block() {
      let release
      gate = new Promise((resolve) => (release = resolve))
      return release
    },
  }
}
