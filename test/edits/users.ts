// Two or more users of one schema, with a handler between them or none. Each has a proxy, to go offline by.
import { randomUUID } from 'node:crypto'
import { getRequestListener } from '@hono/node-server'
import { MaterializedState } from 'streamdb/schema'
import { createSyncHandler } from 'streamdb/server'
import { beforeAll } from 'vitest'
import {
  faults,
  isAppend,
  isRead,
  onCleanup,
  openDB,
  plainRow,
  serve,
  startProxy,
  startServer,
  until,
} from '../support'

export const BACK_ENDS = ['no handler', 'a handler'] as const

export const WAYS = ['offline', 'in a race'] as const

export function usersOnOneServer() {
  let server
  beforeAll(async () => {
    server = await startServer()
  })
  return async (backEnd, { state, mutators = undefined, events = [], handler = {} }: any) => {
    const hasHandler = backEnd === 'a handler'
    const stream = await server.createStream(events)
    const errors = []
    const proxies = new Map()

    async function startHandler(options) {
      const handle = createSyncHandler({
        state,
        mutators,
        authorize: (request) => ({ stream: stream.url, user: request.headers.get('x-user'), context: {} }),
        allow: () => true,
        onError: (error) => errors.push(error),
        ...options,
      })
      onCleanup(handle.close)
      return handle
    }
    const scene = { handle: hasHandler ? await startHandler(handler) : undefined }
    const listener = getRequestListener((request) => scene.handle(request), { overrideGlobalObjects: false })
    const front = hasHandler ? await serve(listener) : server

    async function open({
      user = randomUUID() as string,
      preload = true,
      ...options
    }: any = {}): Promise<any> {
      const proxy = options.proxy ?? (await startProxy(front))
      const db = openDB({
        state,
        mutators,
        server: hasHandler,
        ...options,
        streamOptions: {
          url: hasHandler ? `${proxy.url}/sync` : proxy.urlOf(stream),
          headers: { 'x-user': user },
          backoffOptions: { initialDelay: 10, maxDelay: 40 },
        },
      })
      proxies.set(db, proxy)
      if (preload) await db.preload()
      return db
    }

    async function settle(...dbs) {
      await until(() => dbs.every((db) => db.status.pendingWrites === 0))
      await Promise.all(dbs.map((db) => db.sync()))
    }

    /**
     * The ways in which `db` can make writes without having seen what `peer` does. Offline, it catches up before it sends.
     * In a race its request is already on its way, and it reads the peer's change together with its own echo.
     */
    async function unseen(how: (typeof WAYS)[number], db, own, peer) {
      const proxy = proxies.get(db)
      let result
      if (how === 'offline') {
        await proxy.down()
        await until(() => !db.status.upToDate)
        result = own()
        await peer()
        await proxy.up()
      } else {
        const [request, reads] = [faults.hold(), faults.hold()]
        proxy.once(isAppend, request)
        result = own()
        await until(() => request.held.length)
        const deaf = proxy.rule(isRead, reads)
        proxy.resetOpen(isRead)
        await peer()
        request.release()
        await until(() => [...db.outbox.values()].some(({ state }) => state !== 'queued'))
        deaf.remove()
        reads.release()
      }
      await settle(db)
      return result
    }

    /** The rows of a type in their wire form, as the stream has them. */
    async function stored(type) {
      const rows = new MaterializedState(state)
      rows.applyBatch(await stream.read())
      return Object.fromEntries(rows.getType(type)) as Record<string, any>
    }

    return Object.assign(scene, { stream, errors, proxies, startHandler, open, settle, unseen, stored })
  }
}

export const rowIn = (db, name, key) => plainRow(db.collections[name].get(key))
