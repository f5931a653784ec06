import { createLiveQueryCollection, eq } from 'streamdb'
import { describe, expect, test } from 'vitest'
import { faults, isAppend, plainRows, until } from '../support'
import { drained, edit, failureOf, insert, record, shown, thrownBy, todo, worldsOnOneServer } from './world'

const world = worldsOnOneServer()

const finish = (db, id) =>
  db.write(
    (tx) => {
      tx.todos.update(id, (row) => void (row.done = true))
      tx.log.insert({ id, text: 'finished' })
    },
    { name: 'finish', args: { id } },
  )

async function recordBoth(db) {
  const { todos, log } = db.collections
  const join = createLiveQueryCollection((q) =>
    q
      .from({ todos })
      .leftJoin({ log }, ({ todos, log }) => eq(todos.id, log.id))
      // Without an order, TanStack DB keeps the old left row when its match goes in the same step.
      .orderBy(({ todos }) => todos.id)
      .select(({ todos, log }) => ({ done: todos.done, entry: log.text })),
  )
  await join.preload()
  return [
    record([todos, log], () => [!!todos.get('a').done, log.has('a')]),
    record(join, () => join.toArray.flatMap(({ done, entry }) => [!!done, !!entry])),
  ]
}
const NEITHER = [false, false]
const BOTH = [true, true]

describe('db.write', () => {
  test('shows and sends the changes of several collections as one', async () => {
    const { db, appends } = await world({ rows: [todo('a')] })
    const recordings = await recordBoth(db)
    const write = finish(db, 'a')
    expect(db.status.pendingWrites).toBe(1)
    await write.saved
    await write.confirmed
    expect([db.outbox.size, db.status.pendingWrites]).toEqual([0, 0])
    expect(db.collections.todos.get('a').$hasPendingWrites).toBe(false)
    for (const states of recordings) expect(states).toEqual([NEITHER, BOTH])
    expect(appends().map(({ body }) => JSON.parse(body))).toMatchObject([
      [
        { type: 'todo', key: 'a', headers: { operation: 'update', txid: write.id } },
        { type: 'log', key: 'a', headers: { operation: 'insert', txid: write.id } },
      ],
    ])
  })

  test('rolls them back as one', async () => {
    const { db, proxy } = await world({ rows: [todo('a')] })
    const recordings = await recordBoth(db)
    proxy.rule(isAppend, faults.respond(400))
    finish(db, 'a')
    await until(() => db.status.pendingWrites === 0)
    for (const states of recordings) expect(states).toEqual([NEITHER, BOTH, NEITHER])
  })

  test('a recipe reads its own changes, and only their result is sent', async () => {
    const { db, written } = await world({ rows: [todo('a'), todo('b'), todo('c', { done: true })] })
    const write = db.write(({ todos }) => {
      expect(todos.get('a')).toEqual(todo('a'))
      expect(todos.get('new')).toBeUndefined()
      todos.insert(todo('new'))
      todos.update('new', (row) => void (row.done = true))
      expect(todos.get('new')).toEqual(todo('new', { done: true }))
      todos.insert(todo('brief'))
      todos.delete('brief')
      todos.update('a', (row) => void (row.text += '1'))
      todos.update('a', (row) => void (row.text += '2'))
      todos.delete('b')
      expect(todos.get('b')).toBeUndefined()
      todos.upsert(todo('c'))
      todos.upsert(todo('d'))
      expect(db.collections.todos.has('new')).toBe(false)
    })
    await write.confirmed
    const rows = [todo('a', { text: 'a12' }), todo('c'), todo('d'), todo('new', { done: true })]
    expect(plainRows(db.collections.todos)).toEqual(rows)
    const operations = (await written()).map(({ key, headers }) => `${headers.operation} ${key}`)
    expect(operations).toEqual(['update a', 'insert new', 'delete b', 'upsert c', 'upsert d'])
  })

  test.each([
    ['throws', () => JSON.parse('{')],
    ['fails the schema', (tx) => tx.log.insert({ id: 'x', text: 5 })],
    ['is asynchronous', async () => {}],
  ])('a recipe that %s changes nothing', async (_, last) => {
    const { db, todos } = await world({ rows: [todo('a')] })
    const states = record(todos, () => plainRows(todos))
    const recipe = (tx) => {
      tx.todos.delete('a')
      return last(tx)
    }
    expect(() => db.write(recipe)).toThrow()
    expect([states, db.outbox.size]).toEqual([[[todo('a')]], 0])
  })

  test('a transaction cannot be used after its recipe', async () => {
    const { db } = await world()
    let kept
    db.write((tx) => void (kept = tx))
    expect(thrownBy(() => kept.todos.insert(todo('a'))).code).toBe('invalid-write')
  })

  test('an empty write is saved and confirmed at once', async () => {
    const { db, goOffline } = await world()
    await goOffline()
    const write = db.write(() => {})
    await Promise.all([write.saved, write.confirmed])
    expect(db.outbox.size).toBe(0)
  })

  test('args that JSON cannot carry throw at the call', async () => {
    const { db, todos } = await world()
    const error = thrownBy(() => db.write((tx) => tx.todos.insert(todo('a')), { args: { size: 1n } }))
    expect([error.message, todos.size]).toEqual([expect.stringContaining('args.size'), 0])
  })

  test('close rejects confirmed, and an ignored promise does no harm', async () => {
    const { db, todos, goOffline } = await world()
    await goOffline()
    const write = insert(db, 'a')
    insert(db, 'ignored')
    todos.insert(todo('also ignored'))
    await db.close()
    expect((await failureOf(write)).code).toBe('closed')
  })
})

describe('db.outbox', () => {
  test('a live query follows a write from queued to sent to gone', async () => {
    const { db, proxy } = await world({ rows: [todo('a')] })
    const query = createLiveQueryCollection((q) => q.from({ write: db.outbox }))
    await query.preload()
    const states = record(query, () => query.toArray.map(({ state, attempts }) => `${state} ${attempts}`))
    await until(() => db.status.connection === 'live' && proxy.open().length)
    proxy.silenceOpen()
    const write = finish(db, 'a')
    expect(db.outbox.get(write.id)).toMatchObject({
      ...{ id: write.id, name: 'finish', args: { id: 'a' }, attempts: 0, error: undefined, state: 'queued' },
      changes: [
        { collection: 'todos', key: 'a', operation: 'update', value: todo('a', { done: true }) },
        { collection: 'log', key: 'a', operation: 'insert', value: { id: 'a', text: 'finished' } },
      ],
    })
    await until(() => db.outbox.get(write.id).state === 'sent')
    expect([db.status.pendingWrites, shown(db, 'a').done]).toEqual([1, true])
    proxy.resetOpen()
    await drained(db)
    expect(states).toEqual([[], ['queued 0'], ['queued 1'], ['sent 1'], []])
  })

  test('lists writes in order, and is read-only', async () => {
    const { db } = await world()
    db.pause()
    const ids = [...'abcdefgh'].map((key) => insert(db, key).id)
    expect(() => db.outbox.delete(ids[0])).toThrow()
    expect(() => db.outbox.update(ids[0], (row) => void (row.state = 'sent'))).toThrow()
    expect(() => db.outbox.insert({ id: 'mine' })).toThrow()
    expect(db.outbox.toArray.map(({ id }) => id)).toEqual(ids)
  })

  test('retry shows a failed write again, on the newest row, and sends it under the same id', async () => {
    const { db, proxy, written } = await world({ rows: [todo('a')] })
    proxy.once(isAppend, faults.respond(400))
    const write = edit(db, 'a', { done: true })
    await failureOf(write)
    await edit(db, 'a', { text: 'later' }).confirmed
    const again = db.outbox.utils.retry(write.id)
    expect(db.outbox.get(write.id)).toMatchObject({ state: 'queued', error: undefined })
    expect([shown(db, 'a'), db.status.pendingWrites]).toEqual([{ id: 'a', text: 'later', done: true }, 1])
    await again.confirmed
    expect((await written()).at(-1)).toMatchObject({ value: shown(db, 'a'), headers: { txid: write.id } })
  })

  test('retry of a pending write does not double it', async () => {
    const { db, writtenKeys } = await world()
    const write = insert(db, 'a')
    db.outbox.utils.retry(write.id)
    await Promise.all([db.outbox.utils.retry(write.id).confirmed, write.confirmed])
    expect(await writtenKeys()).toEqual(['a'])
  })

  test('retry of a write that is gone throws, and discard does nothing', async () => {
    const { db } = await world()
    expect(thrownBy(() => db.outbox.utils.retry('missing')).message).toContain('missing')
    expect(() => db.outbox.utils.discard('missing')).not.toThrow()
  })

  test('discard takes a queued write out of the view, and it is never sent', async () => {
    const { db, writtenKeys } = await world({ rows: [todo('a')] })
    db.pause()
    const write = edit(db, 'a', { done: true })
    const kept = insert(db, 'b')
    db.outbox.utils.discard(write.id)
    expect([shown(db, 'a'), db.status.pendingWrites]).toEqual([todo('a'), 1])
    expect((await failureOf(write)).code).toBe('discarded')
    db.resume()
    await kept.confirmed
    expect(await writtenKeys()).toEqual(['b'])
  })
})
