import { expect, test } from 'vitest'
import { startNginx } from '../../scripts/nginx.mjs'
import { errorsOf, isLongPoll, isRead, isSse, onCleanup, until } from '../support'
import { keysOf, note, setUp, shows } from './harness'

/** The fault proxy stands between nginx and the server, only to count what the origin is asked. */
async function behindNginx(configuration, serverOptions) {
  const world = await setUp([note('a')], serverOptions)
  const nginx = await startNginx(configuration, world.proxy.url)
  onCleanup(nginx.stop)
  const streamOptions = { url: nginx.url + world.stream.path, backoffOptions: undefined }
  return { ...world, open: (options) => world.open({ streamOptions, ...options }) }
}

test('behind nginx that buffers, a client still gets live rows', async () => {
  const { open, stream, proxy } = await behindNginx('buffering')
  const db = open({ timeouts: { sseProbeMs: 1000 } })
  await db.preload()
  await until(() => proxy.open(isSse).length)
  await stream.append(note('b'))
  await shows(db, ['a', 'b'])
  await until(() => proxy.open(isLongPoll).length)
  await stream.append(note('c'))
  await shows(db, ['a', 'b', 'c'])
  expect(db.status).toMatchObject({ connection: 'live', transport: 'long-poll' })
  expect(errorsOf(db)).toEqual([])
})

test('behind nginx that collapses, 200 clients get every event for at most 2 origin requests each', async () => {
  const { open, stream, proxy } = await behindNginx('collapsing')
  const clients = []
  let rows = 1
  async function publish() {
    await until(() => proxy.open(isLongPoll).length)
    await stream.append(note(`n${rows++}`))
    await until(() => clients.every((db) => db.collections.notes.size === rows), { timeoutMs: 30_000 })
  }
  // Clients come in waves with events between them, so that they do not share cursors by luck.
  for (let wave = 0; wave < 4; wave++) {
    clients.push(...Array.from({ length: 50 }, () => open({ live: 'long-poll' })))
    await Promise.all(clients.map((db) => db.preload()))
    await publish()
  }

  const events = 5
  const before = proxy.requests.length
  for (let count = 0; count < events; count++) await publish()
  const perEvent = proxy.requests.slice(before).filter(isRead).length / events
  console.log(`${clients.length} clients: ${perEvent} origin requests per event`)
  expect(perEvent).toBeLessThanOrEqual(2)
  expect(new Set(clients.map((db) => keysOf(db).join())).size).toBe(1)
  expect(clients.flatMap(errorsOf)).toEqual([])
}, 240_000)

test('behind nginx that collapses, an idle stream costs the origin no more, and writes and SSE pass', async () => {
  const { open, proxy } = await behindNginx('collapsing', { longPollTimeout: 1000 })
  const clients = Array.from({ length: 20 }, () => open({ live: 'long-poll' }))
  await Promise.all(clients.map((db) => db.preload()))
  await until(() => proxy.requests.filter(({ status }) => status === 204).length >= 2)
  expect(proxy.requests.filter(isLongPoll).length).toBeLessThan(6)
  const writer = open()
  await writer.preload()
  await until(() => proxy.open(isSse).length)
  await writer.write((tx) => tx.notes.insert({ id: 'b', text: 'b' })).confirmed
  for (const db of clients) await shows(db, ['a', 'b'])
  expect(writer.status.transport).toBe('sse')
})
