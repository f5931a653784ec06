// A handler whose cookie picks the user, with a list of notes for each, and a device on which they take turns.
import { getRequestListener } from '@hono/node-server'
import { createStateSchema } from 'streamdb'
import { createSyncHandler } from 'streamdb/server'
import { expect } from 'vitest'
import { z } from 'zod'
import { onCleanup, openDB, serve, startProxy, startServer, until } from '../support'

export const stateOf = (syncMode?) =>
  createStateSchema({
    todos: {
      schema: z.object({ id: z.string(), text: z.string() }),
      type: 'todo',
      primaryKey: 'id',
      syncMode,
      indexes: syncMode === 'lazy' ? [['text']] : undefined,
    },
  })

export async function startHandler(options = {}) {
  const upstream = await startServer()
  const streams = {}
  const streamOf = async (user) => (await (streams[user] ??= upstream.createStream())).url
  const banned = new Set<string>()
  const handle = createSyncHandler({
    state: stateOf(),
    allow: () => true,
    async authorize(request) {
      const cookie = /user=([^;]+)/.exec(request.headers.get('cookie') ?? '')?.[1]
      const user = cookie && JSON.parse(decodeURIComponent(cookie))
      return user ? !banned.has(user) && { stream: await streamOf(user), user } : undefined
    },
    ...options,
  })
  onCleanup(handle.close)
  const server = await serve(getRequestListener(handle, { overrideGlobalObjects: false }))
  return {
    handle,
    server,
    banned,
    seed: async (user, ...ids) =>
      handle.write(await streamOf(user), (tx) =>
        ids.forEach((id) => tx.todos.insert({ id, text: `secret ${id}` })),
      ),
    remove: async (user, id) => handle.write(await streamOf(user), (tx) => tx.todos.delete(id)),
    snapshot: async (user) => handle.snapshot(await streamOf(user), { user }),
    keysOf: async (user) => (await handle.snapshot(await streamOf(user))).events.map(({ key }) => key).sort(),
  }
}

export const cookieOf = (user) => `user=${user ? encodeURIComponent(JSON.stringify(user)) : ''}`

export async function startDevice(storage, syncMode?) {
  const backend = await startHandler()
  await Promise.all([backend.seed('ann', 'a'), backend.seed('bob', 'b')])
  const proxy = await startProxy(backend.server)
  const device = {
    ...backend,
    proxy,
    signedIn: 'ann' as string | undefined,
    /** `db.shown` has every key that it has ever shown. */
    open(options = {}) {
      const db = openDB({
        streamOptions: {
          url: `${proxy.url}/sync`,
          headers: { cookie: () => cookieOf(device.signedIn) },
          backoffOptions: { initialDelay: 20, maxDelay: 100 },
        },
        state: stateOf(syncMode),
        server: true,
        storage,
        timeouts: { userMs: 10_000, storageMs: 20_000 },
        ...options,
      })
      const shown = new Set()
      const note = (changes) => changes.forEach(({ key }) => shown.add(key))
      db.collections.todos.subscribeChanges(note, { includeInitialState: true })
      return Object.assign(db, { shown })
    },
    async synced(options = {}) {
      const db = device.open(options)
      await db.sync()
      return db
    },
    /** Ann makes the write `w` offline. The network stays down. */
    async withUnsentWrite(options = {}) {
      const db = await device.synced(options)
      await proxy.down()
      await add(db, 'w').saved
      return db
    },
  }
  return device
}

export const add = (db, id) => db.write((tx) => tx.todos.insert({ id, text: id }))
export const idsOf = (db) => [...db.collections.todos.keys()].sort()
export const shows = (db, ids) => expect.poll(() => idsOf(db), { timeout: 10_000 }).toEqual(ids)
export const closes = (db) => until(() => db.status.connection === 'closed')
