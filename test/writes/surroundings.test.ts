import { DurableStream } from '@durable-streams/client'
import { createStreamDB } from 'streamdb'
import { expect, test } from 'vitest'
import { errorsOf, faults, isAppend, onCleanup, plainRows, until } from '../support'
import { drained, failureOf, insert, put, shown, stateOf, todo, todoSchema, worldsOnOneServer } from './world'

const world = worldsOnOneServer()

test('a stream handle writes once through a lost reply, and takes a refusal', async () => {
  const { proxy, stream, appends, writtenKeys } = await world({ preload: false })
  const handle = new DurableStream({ url: proxy.urlOf(stream), headers: { 'x-user': 'ann' } })
  const db = createStreamDB({ stream: handle, state: stateOf(todoSchema), onError() {} })
  onCleanup(db.close)
  proxy.once(isAppend, faults.dropReply())
  await insert(db, 'a').confirmed
  proxy.once(isAppend, faults.respond(400))
  expect((await failureOf(insert(db, 'b'))).code).toBe('refused')
  await insert(db, 'c').confirmed
  expect(await writtenKeys()).toEqual(['a', 'c'])
  expect(appends()[0].headers).toMatchObject({ 'x-user': 'ann', 'producer-seq': '0' })
})

test('a header function that throws is a reason to try again', async () => {
  let failures = 0
  const token = () => (failures-- > 0 ? Promise.reject(new Error('no token yet')) : 'token')
  const { db, proxy, writtenKeys } = await world({ streamOptions: { params: { token } } })
  await until(() => proxy.open().length)
  failures = 2
  await insert(db, 'a').confirmed
  expect([await writtenKeys(), proxy.requests.find(isAppend).query]).toEqual([['a'], { token: 'token' }])
})

test('a redirect to a sign-in page is not an acceptance', async () => {
  const { db, proxy, writtenKeys } = await world()
  proxy.once(isAppend, faults.respond(302, { headers: { location: '/sign-in' } }))
  proxy.rule(({ path }) => path === '/sign-in', faults.respond(200, { body: '<form>' }))
  await insert(db, 'a').confirmed
  expect(await writtenKeys()).toEqual(['a'])
})

test('a redirect to the stream itself is not an acceptance, though the read has the headers', async () => {
  const { db, proxy, stream, writtenKeys } = await world({ timeouts: { confirmMs: 1000 } })
  proxy.once(isAppend, faults.respond(301, { headers: { location: `${stream.path}?offset=-1` } }))
  await insert(db, 'a').confirmed
  expect(await writtenKeys()).toEqual(['a'])
})

test('an append that the server took, answered with 502, lands once', async () => {
  const { db, proxy, writtenKeys } = await world({ deaf: true })
  proxy.once(isAppend, (request, next) => next().then(() => faults.respond(502)(request)))
  await insert(db, 'a').confirmed
  expect(await writtenKeys()).toEqual(['a'])
})

test('an append that a proxy repeats lands once', async () => {
  const { db, proxy, writtenKeys } = await world({ deaf: true })
  proxy.rule(isAppend, (_request, next) => next().then(() => next()))
  for (const key of 'abc') await insert(db, key).confirmed
  expect(await writtenKeys()).toEqual([...'abc'])
})

test('a write that the server took but reported as refused is retired by its echo', async () => {
  const { db, proxy, hear, writtenKeys } = await world({ deaf: true })
  proxy.once(isAppend, (request, next) => next().then(() => faults.respond(400)(request)))
  await failureOf(insert(db, 'a'))
  const later = insert(db, 'b')
  await until(() => db.outbox.get(later.id)?.state !== 'queued')
  hear()
  await drained(db)
  expect(await writtenKeys()).toEqual(['a', 'b'])
})

test.each([
  ['of a type that the app does not know', (txid) => ({ ...put(todo('a'), txid), type: 'receipt' })],
  ['whose row fails the schema', (txid) => put({ id: 'a', text: 5 }, txid)],
])('an echo %s still confirms', async (_, echo) => {
  const { db, stream } = await world({ send: async ({ id }) => void (await stream.append(echo(id))) })
  await insert(db, 'a').confirmed
  expect(shown(db, 'a')).toBeUndefined()
})

test('an echo in another format confirms through decode', async () => {
  const { db, stream } = await world({
    decode: ({ row, request }) => put(row, request),
    send: async ({ id, events }) => void (await stream.append({ row: events[0].value, request: id })),
  })
  await insert(db, 'a').confirmed
  expect(shown(db, 'a')).toEqual(todo('a'))
})

test('a write can be made from onEvent and from a status listener', async () => {
  const { db, todos, stream } = await world({ onEvent: ({ key }) => key === 'peer' && insert(db, 'event') })
  db.subscribeStatus(({ pendingWrites }) => pendingWrites && !todos.has('status') && insert(db, 'status'))
  await stream.append(put(todo('peer')))
  await until(() => todos.size === 3)
  await drained(db)
  expect([plainRows(todos), errorsOf(db)]).toEqual([['event', 'peer', 'status'].map((id) => todo(id)), []])
})

test('rolling back the returned transaction does not leave it failed and the write alive', async () => {
  const { db, todos } = await world()
  db.pause()
  const transaction = todos.insert(todo('a'))
  transaction.rollback()
  expect([transaction.state, todos.size, db.outbox.size]).toEqual(['failed', 0, 0])
})
