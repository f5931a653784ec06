import { WriteRefusedError } from 'streamdb'
import { expect, test } from 'vitest'
import { errorsOf, faults, isAppend, isCatchUp, openDB, startProxy, startServer, until } from '../support'
import { stateOf, todo, todoSchema } from './world'

async function setUp({ query = '', streamOptions = {}, ...options } = {}) {
  const server = await startServer()
  const stream = await server.createStream()
  const proxy = await startProxy(server)
  const db = openDB({
    state: stateOf(todoSchema),
    streamOptions: {
      url: proxy.urlOf(stream) + query,
      backoffOptions: { initialDelay: 10, maxDelay: 50 },
      ...streamOptions,
    },
    ...options,
  })
  await db.preload()
  const add = (id, text = id) => db.write((tx) => tx.todos.insert(todo(id, { text })))
  const keys = async () => (await stream.read()).map((event) => event.key)
  return { db, proxy, add, keys }
}

const range = (count) => Array.from({ length: count }, (_, index) => `k${index}`)

test('an append is sized in bytes, not characters', async () => {
  const { proxy, add, keys } = await setUp()
  await Promise.all(range(100).map((id) => add(id, '漢'.repeat(4000)).confirmed))
  const sizes = proxy.requests.filter(isAppend).map(({ body }) => Buffer.byteLength(body))
  expect(Math.max(...sizes)).toBeLessThan(600_000)
  expect(await keys()).toEqual(range(100))
})

test('an append that is too large to get any answer shrinks until it does', async () => {
  const { proxy, add, keys } = await setUp()
  proxy.rule((request) => isAppend(request) && request.body.length > 60_000, faults.reset())
  await Promise.all(range(20).map((id) => add(id, 'x'.repeat(10_000)).confirmed))
  expect(await keys()).toEqual(range(20))
})

test('the catch-up that decides whether a write landed has a URL that no cache holds', async () => {
  const { db, proxy, add, keys } = await setUp({ live: false })
  await db.sync()
  proxy.once(isAppend, faults.dropReply())
  await add('a').confirmed
  const before = proxy.requests.slice(0, proxy.requests.findIndex(isAppend))
  const next = proxy.requests.slice(before.length).find(isCatchUp)
  expect(before.map(({ url }) => url)).not.toContain(next.url)
  expect(await keys()).toEqual(['a'])
})

test.each([
  [400, 'New epoch must start with sequence 0'],
  [409, 'Producer sequence gap'],
])('a %i that says "%s" is no refusal of the write', async (status, body) => {
  const { proxy, add, keys } = await setUp()
  await add('a').confirmed
  const { headers } = proxy.requests.find(isAppend)
  const isOldEpoch = (request) => request.headers['producer-epoch'] === headers['producer-epoch']
  proxy.rule((request) => isAppend(request) && isOldEpoch(request), faults.respond(status, { body }))
  await add('b').confirmed
  expect(await keys()).toEqual(['a', 'b'])
})

test("the URL's token stays out of errors, however many other values have been sent", async () => {
  let count = 0
  const headers = { 'x-request-id': () => `request-${count++}` }
  const { db, proxy, add } = await setUp({ query: '?token=URLSECRET123', streamOptions: { headers } })
  for (let round = 0; round < 60; round++) await db.sync()
  proxy.rule(isAppend, faults.respond(400, { body: 'URLSECRET123 may not write' }))
  await expect(add('a').confirmed).rejects.toThrow(/400\. … may not write/)
})

test("a token in a refusal's cause is removed", async () => {
  const cause = new Error('POST /api?token=SECRETSECRET failed')
  const { add } = await setUp({ send: () => Promise.reject(new WriteRefusedError('No.', { cause })) })
  const error = await add('a').confirmed.catch((thrown) => thrown)
  expect(error.cause.message).toBe('POST /api… failed')
})

test('an app that calls sync() on every error still leaves a gap between requests', async () => {
  let onError = () => {}
  const { db, proxy } = await setUp({ streamOptions: { backoffOptions: {} }, onError: () => onError() })
  const rule = proxy.rule(isCatchUp, faults.respond(429, { headers: { 'retry-after': '60' } }))
  onError = () => void db.sync().catch(() => {})
  onError()
  await until(() => rule.hits >= 4)
  const times = proxy.requests.filter(({ status }) => status === 429).map(({ at }) => at)
  expect(times[2] - times[0]).toBeGreaterThan(400)
})

test('an event type that nearly matches is reported once', async () => {
  const server = await startServer()
  const event = (key) => ({ type: 'Todo', key, value: todo(key), headers: { operation: 'insert' } })
  const stream = await server.createStream([event('a')])
  const db = openDB({ state: stateOf(todoSchema), streamOptions: { url: stream.url } })
  await db.preload()
  await stream.append(event('b'))
  await db.sync()
  expect(errorsOf(db).map(({ code, type }) => [code, type])).toEqual([['invalid-message', 'Todo']])
})
