import { createStateSchema, createStreamDB } from 'streamdb'
import { defineMutators, WriteRefusedError } from 'streamdb/schema'
import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { errorsOf, plainRows, until } from '../support'
import {
  drained,
  failureOf,
  gone,
  put,
  shown,
  stateOfWrite,
  thrownBy,
  todo,
  worldsOnOneServer,
} from '../writes/world'

const schema = z.looseObject({ id: z.string(), text: z.string(), status: z.string().default('open') })
const state = createStateSchema({
  todos: { schema, type: 'todo', primaryKey: 'id', fields: { likes: 'counter' } },
  counters: { type: 'counter', primaryKey: 'id' },
})

const definitions = {
  open: {
    args: z.object({ id: z.string(), token: z.string().default(() => crypto.randomUUID()) }),
    run(tx, { id, token }, { user }) {
      const number = (tx.counters.get('todo')?.last ?? 0) + 1
      tx.counters.upsert({ id: 'todo', last: number })
      tx.todos.insert({ id, text: id, number, token, author: user })
    },
  },
  like: {
    args: z.string(),
    run(tx, id) {
      if (tx.todos.get(id)?.status === 'locked') throw new WriteRefusedError('It is locked.')
      tx.todos.update(id, (row) => void (row.likes = (row.likes ?? 0) + 1))
    },
  },
  closeAll: {
    run(tx, where) {
      for (const { id } of tx.todos.find(where)) tx.todos.update(id, (row) => void (row.status = 'closed'))
    },
  },
  later: { async run() {} },
}

const newWorld = worldsOnOneServer()
/** `runs` lists the arguments of every run. */
async function world(options = {}) {
  const runs = []
  const counted = Object.entries(definitions).map(([name, { args, run }]) => [
    name,
    { args, run: (tx, given, context) => (runs.push(given), run(tx, given, context)) },
  ])
  const mutators = defineMutators(state, Object.fromEntries(counted))
  const scene = await newWorld({ state, mutators, context: { user: 'ann' }, ...options })
  /** Keeps the writes queued while events still come. */
  const stall = () =>
    scene.proxy.rule(
      (request) => request.method === 'POST',
      () => new Promise(() => {}),
    )
  return { ...scene, runs, stall }
}
const counter = (last) => ({
  type: 'counter',
  key: 'todo',
  value: { id: 'todo', last },
  headers: { operation: 'upsert' },
})
const numbers = (db) =>
  plainRows(db.collections.todos)
    .map(({ id, number }) => `${id}${number}`)
    .sort()

test('a call runs once, shows at once, and is appended as edits', async () => {
  const { db, written, runs } = await world({ rows: [todo('a')] })
  const write = db.mutate.like('a')
  expect(shown(db, 'a').likes).toBe(1)
  expect(db.outbox.toArray).toMatchObject([{ id: write.id, name: 'like', args: 'a', mutator: true }])
  await write.confirmed
  expect(await written()).toMatchObject([
    { headers: { txid: write.id, edits: [{ path: ['likes'], add: 1 }] } },
  ])
  expect(runs).toEqual(['a'])
})

test('offline calls survive a reload, and run again on the newest rows with the same arguments', async () => {
  const { db, open, stream, proxy, goOffline } = await world({ storage: memoryStorage() })
  await goOffline()
  for (const id of 'ab') await db.mutate.open({ id }).saved
  const { token } = shown(db, 'a')
  await db.close()
  const next = open({ context: () => ({ user: 'renamed' }) })
  await next.preload()
  expect(numbers(next)).toEqual(['a1', 'b2'])
  await stream.append(counter(7))
  await proxy.up()
  await drained(next)
  expect([numbers(next), shown(next, 'a')]).toMatchObject([['a8', 'b9'], { token, author: 'renamed' }])
})

describe('a call runs again', () => {
  test('only when a row that it read changes, among 10,000 pending', async () => {
    const rows = Array.from({ length: 5000 }, (_, index) => todo(`row ${index}`))
    const { db, stream, runs, stall } = await world({ rows })
    stall()
    for (const { id } of rows) {
      db.mutate.like(id)
      db.mutate.closeAll({ owner: id })
    }
    runs.length = 0
    await stream.append(put(todo('unread')), put(todo('row 8')), put(todo('row 7', { likes: 10 })))
    await until(() => shown(db, 'row 7').likes === 11)
    expect(runs).toEqual(['row 7'])
  })

  test('not when an earlier call that it builds on is confirmed', async () => {
    const { db, runs } = await world()
    for (const id of 'abc') db.mutate.open({ id })
    await drained(db)
    expect([numbers(db), runs.length]).toEqual([['a1', 'b2', 'c3'], 3])
  })

  test('when an earlier write is discarded', async () => {
    const { db } = await world()
    db.pause()
    const [first] = [...'abc'].map((id) => db.mutate.open({ id }))
    db.outbox.utils.discard(first.id)
    expect(numbers(db)).toEqual(['b1', 'c2'])
  })

  test('when a row starts or stops matching its find', async () => {
    const { db, stream, stall, runs } = await world({
      rows: [todo('a', { owner: 'ann' }), todo('b', { owner: 'bob' })],
    })
    const closed = () =>
      plainRows(db.collections.todos).flatMap((row) => (row.status === 'closed' ? row.id : []))
    stall()
    db.mutate.closeAll({ owner: 'ann', status: 'open' })
    await stream.append(put(todo('b', { owner: 'cy' })))
    await db.sync()
    expect([closed(), runs.length]).toEqual([['a'], 1])
    await stream.append(put(todo('a', { owner: 'cy' })), put(todo('c', { owner: 'ann' })))
    await db.sync()
    expect([closed(), runs.length]).toEqual([['c'], 2])
  })
})

test('find compares shown fields, sees pending and own changes, and sorts by key', async () => {
  const { db } = await world({ rows: [todo('d', { tags: [{ x: 1, y: 2 }] }), todo('b'), todo('e')] })
  db.pause()
  db.write((tx) => {
    expect(tx.todos.find({ status: 'open' })).toHaveLength(3)
    tx.todos.insert(todo('c'))
  })
  db.write((tx) => {
    const ids = (where) =>
      tx.todos
        .find(where)
        .map(({ id }) => id)
        .join('')
    tx.todos.insert(todo('a'))
    tx.todos.delete('b')
    tx.todos.update('e', (row) => void (row.status = 'closed'))
    const wheres = [
      { status: 'open' },
      {},
      { tags: [{ y: 2, x: 1 }] },
      { tags: undefined },
      { status: 'closed', text: 'e' },
    ]
    expect(wheres.map(ids)).toEqual(['acd', 'acde', 'd', 'ace', 'e'])
  })
})

describe('a throw', () => {
  test.each([
    ['of the mutator', (db) => db.mutate.like('a'), { code: 'refused', message: 'It is locked.' }],
    ['of its transaction', (db) => db.mutate.open({ id: 'a' }), { code: 'duplicate-key' }],
    [
      'for bad arguments',
      (db) => db.mutate.open({ id: 1 }),
      { code: 'invalid-write', message: /open\.args\.id/ },
    ],
    ['for arguments that are not JSON', (db) => db.mutate.closeAll({ n: 1n }), { code: 'invalid-write' }],
    ['for an async mutator', (db) => db.mutate.later(), { code: 'invalid-write', message: /synchronous/ }],
  ])('%s, at the call, queues nothing', async (_, call, { code, message = /./ }) => {
    const { db } = await world({ rows: [todo('a', { status: 'locked' })] })
    expect(thrownBy(() => call(db))).toMatchObject({ code, message: expect.stringMatching(message) })
    expect([db.outbox.size, db.collections.counters.size, db.status.canUndo]).toEqual([0, 0, false])
  })

  test('on a later run fails the write with conflict, holds nothing up, and can be retried', async () => {
    const { db, stream } = await world({ rows: [todo('a'), todo('b')] })
    db.pause()
    const [write, later] = [db.mutate.like('a'), db.mutate.like('b')]
    await stream.append(put(todo('a', { status: 'locked' })))
    db.resume()
    expect(await failureOf(write)).toMatchObject({
      code: 'conflict',
      message: expect.stringContaining('It is locked.'),
    })
    await later.confirmed
    expect([stateOfWrite(db, write), shown(db, 'a').likes]).toEqual(['failed', undefined])
    await stream.append(put(todo('a')))
    await db.sync()
    await db.outbox.utils.retry(write.id).confirmed
    expect(shown(db, 'a').likes).toBe(1)
  })

  test('for a mutator that a later release lacks fails the write, which keeps its arguments', async () => {
    const { db, open } = await world({ rows: [todo('a')], storage: memoryStorage() })
    db.pause()
    const write = db.mutate.like('a')
    await db.close()
    const next = open({ mutators: undefined })
    await next.preload()
    await until(() => stateOfWrite(next, write) === 'failed')
    expect(next.outbox.toArray).toMatchObject([{ name: 'like', args: 'a', error: { code: 'conflict' } }])
    expect(shown(next, 'a').likes).toBeUndefined()
  })

  test.each([[{ a: {} }], [{ a: { args: {}, run() {} } }], [[]]])('names the fault in %j', (mutators) => {
    const create = () => createStreamDB({ streamOptions: { url: 'http://127.0.0.1/' }, state, mutators })
    expect(thrownBy(create).code).toBe('invalid-options')
  })
})

test('a call that changes nothing on the newest rows is confirmed with no append', async () => {
  const { db, stream, appends } = await world({ rows: [todo('a')] })
  db.pause()
  const write = db.mutate.closeAll({})
  await stream.append(gone('a'))
  db.resume()
  await write.confirmed
  expect([appends(), errorsOf(db)]).toEqual([[], []])
})

describe('undo', () => {
  test('reverses the run that was sent, and redo repeats it', async () => {
    const { db, stream } = await world()
    db.pause()
    const write = db.mutate.open({ id: 'a' })
    await stream.append(counter(7))
    db.resume()
    await write.confirmed
    await db.undo().confirmed
    expect([numbers(db), db.collections.counters.get('todo').last]).toEqual([[], 7])
    await db.redo().confirmed
    expect(numbers(db)).toEqual(['a8'])
  })

  test('of a call that is still pending follows its later runs', async () => {
    const { db, stream } = await world()
    db.pause()
    db.mutate.open({ id: 'a' })
    db.undo()
    await stream.append(counter(7))
    db.resume()
    await drained(db)
    expect([numbers(db), db.collections.counters.get('todo').last]).toEqual([[], 7])
  })
})
