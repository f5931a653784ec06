import { memoryStorage } from 'streamdb/testing'
import { expect, test } from 'vitest'
import { faults, isAppend, isRead, plainRows, until } from '../support'
import { drained, edit, failureOf, insert, put, shown, stateOfWrite, todo, worldsOnOneServer } from './world'

const world = worldsOnOneServer()
const reset = { headers: { control: 'reset' } }

/** Leaves one write tried with an unknown outcome and one never tried, in a paused database. */
async function triedAndUntried({ db, proxy, appends }) {
  proxy.once(isAppend, faults.hang())
  const tried = insert(db, 'tried')
  await until(() => appends().length)
  db.pause()
  return [tried, insert(db, 'untried')]
}

test('after a 410 and a snapshot, a tried write is unconfirmed and an untried one is sent', async () => {
  let snapshot = { events: [], offset: '-1' }
  const scene = await world({ rows: [todo('a')], loadSnapshot: async () => snapshot })
  const { db, proxy, stream, writtenKeys } = scene
  const [tried, untried] = await triedAndUntried(scene)
  const stale = db.offset
  snapshot = { events: [put(todo('a')), put(todo('peer'))], offset: await stream.append(put(todo('peer'))) }
  proxy.rule((request) => isRead(request) && request.query.offset === stale, faults.respond(410))
  db.resume()

  expect((await failureOf(tried)).code).toBe('history-lost')
  await untried.confirmed
  expect(db.outbox.toArray).toMatchObject([
    { state: 'unconfirmed', error: { code: 'history-lost' }, changes: [{ value: todo('tried') }] },
  ])
  expect([shown(db, 'tried'), await writtenKeys()]).toEqual([undefined, ['peer', 'untried']])
  await db.outbox.utils.retry(tried.id).confirmed
  expect(await writtenKeys()).toEqual(['peer', 'untried', 'tried'])
})

test('after a 410, a reading that shows the history to be whole gives up no write', async () => {
  const scene = await world({ rows: [todo('a')] })
  const { db, proxy, stream, writtenKeys } = scene
  const writes = await triedAndUntried(scene)
  const stale = db.offset
  await stream.append(put(todo('peer')))
  proxy.rule((request) => isRead(request) && request.query.offset === stale, faults.respond(410))
  db.resume()
  await Promise.all(writes.map(({ confirmed }) => confirmed))
  expect(await writtenKeys()).toEqual(['peer', 'tried', 'untried'])
})

test.each([
  ['is sent, if the history since is whole', false, ['peer', 'w']],
  ['is unconfirmed, if a snapshot could hide that another tab sent it', true, ['peer']],
])('a write that went back into a cleared store %s', async (_, expired, keys) => {
  let snapshot = { events: [], offset: '-1' }
  const storage = memoryStorage(crypto.randomUUID())
  const scene = await world({ rows: [todo('a')], storage, loadSnapshot: async () => snapshot })
  await scene.db.close()
  const { open, proxy, stream, writtenKeys } = scene
  const db = open()
  db.pause()
  await db.preload()
  await insert(db, 'w').saved
  await storage.remove(db.stream.url)
  await db.close()
  snapshot = { events: [put(todo('a')), put(todo('peer'))], offset: await stream.append(put(todo('peer'))) }
  if (expired)
    proxy.rule((request) => isRead(request) && request.query.offset === db.offset, faults.respond(410))

  const next = open()
  await next.sync()
  await until(() => next.status.pendingWrites === 0)
  expect(next.outbox.toArray.map(({ error }) => error.code)).toEqual(expired ? ['history-lost'] : [])
  expect(await writtenKeys()).toEqual(keys)
})

test('a stream that was made anew is read whole, so a tried write that it lacks is sent to it', async () => {
  const scene = await world({ rows: [todo('a'), todo('b'), todo('c')], storage: memoryStorage() })
  await triedAndUntried(scene)
  await scene.db.close()
  await scene.stream.delete()
  await scene.stream.create()
  const next = scene.open()
  await next.sync()
  await drained(next)
  expect((await scene.stream.read()).map(({ key }) => key)).toEqual(['tried', 'untried'])
})

test('an accepted write whose echo was in the skipped history is unconfirmed, also after a reload', async () => {
  let snapshot = { events: [], offset: '-1' }
  const options = { rows: [todo('a')], storage: memoryStorage(), send: () => {} }
  const { db, open, proxy, stream } = await world({ ...options, loadSnapshot: async () => snapshot })
  const write = insert(db, 'b')
  await until(() => stateOfWrite(db, write) === 'sent')
  await db.close()
  snapshot = { events: [put(todo('b'))], offset: await stream.append(put(todo('b'), write.id)) }
  proxy.rule((request) => request.query.offset === db.offset, faults.respond(410))
  const next = open()
  await next.sync()
  expect(next.outbox.get(write.id)).toMatchObject({ state: 'unconfirmed', error: { code: 'history-lost' } })
  expect([plainRows(next.collections.todos), next.status.pendingWrites]).toEqual([[todo('b')], 0])
})

test('a tried write whose txid is in what the server kept is confirmed', async () => {
  const scene = await world({ rows: [todo('a')] })
  const { db, proxy, stream, appends, writtenKeys } = scene
  const writes = await triedAndUntried(scene)
  await stream.appendRaw(appends()[0].body)
  proxy.once(isRead, faults.respond(410))
  db.resume()
  await Promise.all(writes.map(({ confirmed }) => confirmed))
  expect(await writtenKeys()).toEqual(['tried', 'untried'])
})

test('a write made while offline was never tried, so it is sent after a rebuild', async () => {
  const { db, proxy, goOffline, writtenKeys } = await world({ rows: [todo('a')] })
  await goOffline()
  const write = edit(db, 'a', { done: true })
  proxy.once(isRead, faults.respond(410))
  await proxy.up()
  await write.confirmed
  expect(await writtenKeys()).toEqual(['a'])
})

test('queued writes stay queued across a reset, and apply to the rows that follow it', async () => {
  const { db, proxy, stream } = await world({ rows: [todo('a'), todo('b')] })
  const busy = proxy.rule(isAppend, faults.respond(429))
  const writes = [insert(db, 'mine'), edit(db, 'a', { done: true })]
  await stream.append(reset, put(todo('a', { text: 'rebuilt' })))
  await until(() => !shown(db, 'b'))
  const rows = [{ id: 'a', text: 'rebuilt', done: true }, todo('mine')]
  expect(plainRows(db.collections.todos)).toEqual(rows)
  expect(writes.map((write) => stateOfWrite(db, write))).toEqual(['queued', 'queued'])
  busy.remove()
  await drained(db)
  expect(plainRows(db.collections.todos)).toEqual(rows)
})

test('an echo just before a reset still retires its write', async () => {
  const scene = await world()
  const { db, stream, appends } = scene
  const writes = await triedAndUntried(scene)
  await stream.append(JSON.parse(appends()[0].body), reset)
  db.resume()
  await Promise.all(writes.map(({ confirmed }) => confirmed))
  expect(plainRows(db.collections.todos)).toEqual([todo('untried')])
})

test('resync skips no history, so a tried write stays pending', async () => {
  const { db, proxy, writtenKeys } = await world({ rows: [todo('a')] })
  const failing = proxy.rule(isAppend, faults.respond(503))
  const write = insert(db, 'b')
  await until(() => failing.hits)
  await db.resync()
  failing.remove()
  await write.confirmed
  expect(await writtenKeys()).toEqual(['b'])
})
