// Each test is one of the differences in docs/migrating.md. A result is [theirs, ours].
import { beforeAll, expect, test, vi } from 'vitest'
import { plainRows, startServer } from '../support'
import { event, onBoth } from './libraries'

let server
beforeAll(async () => {
  server = await startServer()
  vi.spyOn(console, 'error').mockImplementation(() => {})
})

const user = (operation, key, value) => event(operation, 'user', key, value)
const outcome = async (run) => {
  try {
    return await run()
  } catch {
    return 'throws'
  }
}
const after = (events, read = (db) => plainRows(db.collections.users)) =>
  onBoth(async ({ open }) => {
    const db = open((await server.createStream(events)).url)
    return outcome(() => db.preload().then(() => read(db)))
  })

test.each(['insert', 'upsert'])('an %s of an existing row replaces it', async (operation) => {
  expect(await after([user('insert', 'a', { x: 1 }), user(operation, 'a', { y: 2 })])).toEqual([
    [{ id: 'a', x: 1, y: 2 }],
    [{ id: 'a', y: 2 }],
  ])
})

test('a numeric id stays a number', async () => {
  expect(await after([user('insert', '7', { id: 7 })])).toEqual([[{ id: '7' }], [{ id: 7 }]])
})

test('_seq counts every message', async () => {
  const events = [event('insert', 'unknown', 'a', {}), user('insert', 'a', {})]
  expect(await after(events, (db) => db.collections.users.get('a')._seq)).toEqual([0, 1])
})

test.each([
  ['a value that is not an object', user('insert', 'x', 5)],
  ['free-form JSON', { ping: true }],
  ['a reset', { headers: { control: 'reset' } }],
])('%s does not stop the stream', async (_name, message) => {
  expect(await after([message, user('insert', 'a', {})])).toEqual(['throws', [{ id: 'a' }]])
})

test('a write outside an action is sent', async () => {
  const write = (db) =>
    db.collections.users.insert({ id: 'a', name: 'Ann' }).isPersisted.promise.then(() => 'saved')
  expect(await after([], write)).toEqual(['throws', 'saved'])
})

test('a subscriber starts the database', async () => {
  const requests = await onBoth(async ({ open }) => {
    const fetch = vi.fn(() => new Promise(() => {}))
    open(undefined, { streamOptions: { url: server.url, fetch } }).collections.users.subscribeChanges(
      () => {},
    )
    await new Promise(setImmediate)
    return fetch.mock.calls.length
  })
  expect(requests).toEqual([0, 1])
})

test('a collection id has no query, and is never used twice', async () => {
  const [theirs, ours] = await onBoth(({ open }) =>
    [1, 2].map(() => open(`${server.url}/ids?token=secret`).collections.users.id),
  )
  expect([theirs[0].includes('secret'), theirs[0] === theirs[1]]).toEqual([true, true])
  expect([ours.join().includes('secret'), ours[0] === ours[1]]).toEqual([false, false])
})

test('builders leave out the fields of this device, and take a partial update', async () => {
  const value = { id: 'a', name: 'Ann' }
  expect(await onBoth(({ state }) => state.users.update({ value: { ...value, _seq: 1 } }).value)).toEqual([
    { ...value, _seq: 1 },
    value,
  ])
  expect(await onBoth(({ state }) => outcome(() => state.users.update({ value: { id: 'a' } }).key))).toEqual([
    'throws',
    'a',
  ])
})

test('a collection may have any name', async () => {
  const names = await onBoth(({ createStateSchema, state }) =>
    outcome(() => Object.keys(createStateSchema({ actions: state.users }))),
  )
  expect(names).toEqual(['throws', ['actions']])
})

test('MaterializedState passes over a message with no key, and follows a reset', async () => {
  const sizes = await onBoth(({ MaterializedState }) =>
    [user('insert', '', {}), { headers: { control: 'reset' } }].map((message) => {
      const state = new MaterializedState()
      state.applyBatch([user('insert', 'a', {}), message])
      return state.getType('user').size
    }),
  )
  expect(sizes).toEqual([
    [2, 1],
    [1, 0],
  ])
})
