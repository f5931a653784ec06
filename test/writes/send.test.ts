import { WriteRefusedError } from 'streamdb'
import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test, vi } from 'vitest'
import { errorsOf, plainRows, sleep, until } from '../support'
import { drained, edit, failureOf, gone, insert, put, record, shown } from './world'
import { stateOfWrite, todo, worldsOnOneServer, withTxid } from './world'

const world = worldsOnOneServer()

/** An API that the test answers: `await call(0)` gives the first write, with `resolve` and `reject`. */
async function apiWorld(options = {}) {
  const calls = []
  const send = (write, { signal }) =>
    new Promise((resolve, reject) => calls.push({ ...write, signal, resolve, reject }))
  const scene = await world({ send, ...options })
  const call = (index) => until(() => calls[index])
  return {
    ...{ ...scene, calls, call },
    async answer(index, result) {
      const { id, resolve } = await call(index)
      resolve(result)
      await until(() => scene.db.outbox.get(id)?.state !== 'queued')
    },
    async emit(...events) {
      await scene.stream.append(...events)
      await scene.db.sync()
    },
  }
}

describe('the send table', () => {
  test('nothing: confirmed by an event with the write’s id, and by no other', async () => {
    const { db, todos, call, answer, emit, appends } = await apiWorld()
    const states = record(todos, () => shown(db, 'a'))
    const write = db.write((tx) => tx.todos.insert(todo('a')), { name: 'add', args: { at: new Date(0) } })
    const { id, name, args, events } = await call(0)
    expect([id, name, args]).toEqual([write.id, 'add', { at: new Date(0).toISOString() }])
    expect(events).toEqual([put(todo('a'), write.id, 'insert')])
    await answer(0)
    await emit(put(todo('a', { text: 'peer' }), 'other'))
    expect(stateOfWrite(db, write)).toBe('sent')
    await emit(events)
    await write.confirmed
    expect([states, appends()]).toEqual([[undefined, todo('a')], []])
  })

  describe.each([
    ['server-1', 'server-1'],
    [42, '42'],
    ['42', 42],
    [0, 0],
  ])('{ txid: %j } with %j on the stream', (replied, streamed) => {
    test.each(['after', 'before'])('the echo comes %s the reply', async (when) => {
      const { db, todos, call, answer, emit } = await apiWorld()
      const states = record(todos, () => shown(db, 'a')?.text)
      const write = insert(db, 'a')
      await call(0)
      const steps = [() => answer(0, { txid: replied }), () => emit(put(todo('a', { text: 'A!' }), streamed))]
      if (when === 'before') steps.reverse()
      await steps[0]()
      expect(db.status.pendingWrites).toBe(1)
      await steps[1]()
      await write.confirmed
      expect([states, todos.get('a').$hasPendingWrites]).toEqual([[undefined, 'a', 'A!'], false])
    })
  })

  test('a server that gives the row a new key: the two are swapped in one step', async () => {
    const { db, todos, answer, emit } = await apiWorld()
    const states = record(todos, () => [...todos.keys()])
    insert(db, 'temporary')
    await answer(0, { txid: 1 })
    await emit(put(todo('17'), 1))
    expect([states, db.outbox.size]).toEqual([[[], ['temporary'], ['17']], 0])
  })

  test("'key': confirmed once each key has an event after the send began", async () => {
    const { db, call, answer, emit } = await apiWorld({ rows: [todo('a'), todo('b')] })
    insert(db, 'ahead')
    const write = db.write((tx) => {
      tx.todos.update('a', (row) => void (row.done = true))
      tx.todos.delete('b')
      tx.log.insert(todo('c'))
    })
    await call(0)
    await emit(put(todo('a', { text: 'too early' })))
    await answer(0, { confirmBy: 'reply' })
    const { events } = await call(1)
    await emit(gone('b'))
    await answer(1, { confirmBy: 'key' })
    await emit(withTxid([events[2]], undefined))
    expect(stateOfWrite(db, write)).toBe('sent')
    await emit(withTxid([events[0]], undefined))
    await write.confirmed
  })

  test("'key': a row that came and went before the reply counts", async () => {
    const { db, call, answer, emit } = await apiWorld()
    const write = insert(db, 'a')
    await call(0)
    await emit(put(todo('a')), gone('a'))
    await answer(0, { confirmBy: 'key' })
    await write.confirmed
  })

  test("'key': one event confirms every sent edit of its row, so late echoes replay them", async () => {
    const { db, todos, calls, answer, emit } = await apiWorld({ rows: [todo('a')] })
    for (const text of ['one', 'two']) edit(db, 'a', { text })
    const states = record(todos, () => shown(db, 'a').text)
    for (const index of [0, 1]) await answer(index, { confirmBy: 'key' })
    for (const { events } of calls) await emit(withTxid(events, undefined))
    expect([states, db.outbox.size]).toEqual([['two', 'one', 'two'], 0])
  })

  test("'key': and both are confirmed when the echoes come in one batch", async () => {
    const { db, calls, answer, emit } = await apiWorld({ rows: [todo('a')] })
    for (const text of ['one', 'two']) edit(db, 'a', { text })
    for (const index of [0, 1]) await answer(index, { confirmBy: 'key' })
    await emit(calls.flatMap(({ events }) => withTxid(events, undefined)))
    expect([shown(db, 'a').text, db.outbox.size]).toEqual(['two', 0])
  })

  test("'key': a resync is not an event", async () => {
    const { db, answer } = await apiWorld({ rows: [todo('a')] })
    const write = edit(db, 'a', { done: true })
    await answer(0, { confirmBy: 'key' })
    await db.resync()
    expect(stateOfWrite(db, write)).toBe('sent')
  })

  test("'reply': done at once, and the view is the stream's again", async () => {
    const { db } = await world({ rows: [todo('a')], send: () => ({ confirmBy: 'reply' }) })
    await edit(db, 'a', { done: true }).confirmed
    expect([db.outbox.size, db.status.pendingWrites, shown(db, 'a')]).toEqual([0, 0, todo('a')])
  })

  test('WriteRefusedError: rolled back, kept as failed, and later writes go on', async () => {
    const { db, todos, call, calls } = await apiWorld()
    const [write, later] = [insert(db, 'a'), insert(db, 'b')]
    const refusal = new WriteRefusedError('Over quota.', { cause: { limit: 5 } })
    ;(await call(0)).reject(refusal)
    expect(await failureOf(write)).toBe(refusal)
    expect((await call(1)).id).toBe(later.id)
    expect(db.outbox.get(write.id)).toMatchObject({ state: 'failed', attempts: 1, error: refusal })
    expect([plainRows(todos), calls.length, errorsOf(db)]).toEqual([[todo('b')], 2, [refusal]])
  })

  test.each([
    ['rejects', () => Promise.reject(new TypeError('fetch failed'))],
    ['throws', () => JSON.parse('{')],
    ['rejects with nothing', () => Promise.reject()],
    ['never answers', () => new Promise(() => {})],
  ])('a send that %s is tried again under the same id, ahead of later writes', async (_, fail) => {
    const send = vi.fn(({ events }) => (send.mock.calls.length <= 6 ? fail() : void stream.append(events)))
    const { db, todos, stream } = await world({ send, timeouts: { sendMs: 50 } })
    const states = record(todos, () => todos.size)
    const [first, second] = [insert(db, 'a'), insert(db, 'b')]
    await drained(db)
    expect(send.mock.calls.map(([{ id }]) => id)).toEqual([...Array(7).fill(first.id), second.id])
    expect([states, send.mock.calls[0][1].signal.aborted]).toEqual([[0, 1, 2], true])
  })

  test.each([undefined, { txid: 5 }, { confirmBy: 'key' }])('%j and no echo: unconfirmed', async (result) => {
    const send = vi.fn(() => result)
    const { db, stream } = await world({ send, timeouts: { confirmMs: 100 } })
    const write = insert(db, 'a')
    expect([(await failureOf(write)).code, shown(db, 'a')]).toEqual(['unconfirmed', undefined])
    await stream.append(put(todo('a'), result ? result.txid : write.id))
    await drained(db)
    expect(send).toHaveBeenCalledTimes(1)
  })
})

describe('send', () => {
  test('goes one at a time, on the newest rows, with no wait for the echo', async () => {
    const { db, calls, call, answer, emit } = await apiWorld({ rows: [todo('a')] })
    insert(db, 'b')
    edit(db, 'a', { done: true })
    await call(0)
    await emit(put(todo('a', { text: 'peer' })))
    expect(calls).toHaveLength(1)
    await answer(0)
    expect((await call(1)).events[0].value).toEqual({ id: 'a', text: 'peer', done: true })
  })

  test('gets a named write that changes no row', async () => {
    const { db, call, answer } = await apiWorld()
    const write = db.write(() => {}, { name: 'invite', args: ['ann'] })
    expect(await call(0)).toMatchObject({ name: 'invite', args: ['ann'], events: [] })
    await answer(0, { confirmBy: 'reply' })
    await write.confirmed
  })

  test('cannot change the view, and is aborted by close', async () => {
    const { db, call } = await apiWorld()
    insert(db, 'a', { tags: ['x'] })
    const { events, signal } = await call(0)
    events[0].value.tags.push('y')
    expect(db.outbox.toArray[0].changes[0].value.tags).toEqual(['x'])
    await db.close()
    expect(signal.aborted).toBe(true)
  })

  test('a Response that is not ok is not an acceptance', async () => {
    const send = vi.fn(() => new Response(null, { status: 503 }))
    const { db } = await world({ send })
    const write = insert(db, 'a')
    await until(() => send.mock.calls.length > 1 || stateOfWrite(db, write) !== 'queued')
    expect(stateOfWrite(db, write)).toBe('queued')
  })

  test('is not called again once its echo has come', async () => {
    const { db, calls, call, emit } = await apiWorld()
    const write = insert(db, 'a')
    const { events, reject } = await call(0)
    await emit(events)
    await write.confirmed
    reject(new Error('reply lost'))
    await sleep(150)
    expect([calls.length, db.status.error]).toEqual([1, undefined])
  })

  test('after a lost reply, an edit whose row is gone is a conflict that says it may have arrived', async () => {
    const { db, todos, call, emit } = await apiWorld({ rows: [todo('draft')] })
    const write = edit(db, 'draft', { done: true })
    const { reject } = await call(0)
    await emit(gone('draft', 9), put(todo('published'), 9))
    reject(new Error('reply lost'))
    const error = await failureOf(write)
    expect(error).toMatchObject({ code: 'conflict', message: expect.stringContaining('may have arrived') })
    expect(plainRows(todos)).toEqual([todo('published')])
  })
})

describe('send and a reload', () => {
  test.each([undefined, { txid: 7 }, { confirmBy: 'key' }])(
    '%j: the echo came while closed',
    async (result) => {
      const { db, open, stream, calls, answer } = await apiWorld({ storage: memoryStorage() })
      const write = insert(db, 'a')
      await answer(0, result)
      await db.close()
      await stream.append(put(todo('a', { text: 'A!' }), result ? result.txid : write.id))
      const next = open()
      await next.sync()
      expect([next.outbox.size, shown(next, 'a').text, calls.length]).toEqual([0, 'A!', 1])
    },
  )

  test.each([
    [{ txid: 7 }, 0],
    [{ txid: 7 }, 16_000],
    [{ confirmBy: 'key' }, 0],
  ])('%j: an echo, %i more txids, a lost reply, then a reload', async (result, more) => {
    const { db, open, call, emit } = await apiWorld({ storage: memoryStorage() })
    const write = db.write((tx) => tx.todos.insert(todo('a')), { name: 'add', args: 1 })
    await call(0)
    await emit(put(todo('a'), result.txid))
    if (more) await emit(Array.from({ length: more }, (_, index) => put(todo('busy'), `t${index}`)))
    await db.close()
    const next = open()
    await next.preload()
    const again = await call(1)
    expect(again).toMatchObject({ id: write.id, name: 'add', args: 1 })
    again.resolve(result)
    await drained(next)
    expect(errorsOf(next)).toEqual([])
  })
})
