import { createLiveQueryCollection } from 'streamdb'
import { describe, expect, test } from 'vitest'
import { errorsOf, faults, isAppend, isRead, plainRows, until } from '../support'
import {
  drained,
  insert,
  put,
  record,
  shown,
  stateOf,
  thrownBy,
  todo,
  todoSchema,
  worldsOnOneServer,
} from './world'

const world = worldsOnOneServer()

describe('insert, update and delete', () => {
  test.each([
    ['insert', 'b', (todos) => todos.insert(todo('b')), todo('b')],
    ['update', 'a', (todos) => todos.update('a', (row) => (row.done = true)), todo('a', { done: true })],
    ['delete', 'a', (todos) => todos.delete('a'), undefined],
  ])('%s shows at once, carries its txid, and does not flicker', async (operation, key, change, value) => {
    const { db, todos, appends } = await world({ rows: [todo('a')] })
    const query = createLiveQueryCollection((q) => q.from({ todos }))
    await query.preload()
    const before = shown(db, key)
    const states = record(todos, () => shown(db, key))
    const queried = record(query, () => plainRows(query).find(({ id }) => id === key))

    const transaction = change(todos)
    expect(states).toEqual([before, value])
    expect(queried).toEqual([before, value])
    expect(db.status.pendingWrites).toBe(1)
    expect(db.outbox.get(transaction.id).state).toBe('queued')

    await db.utils.awaitTxId(transaction.id, 15_000)
    const edits = operation === 'update' ? [{ path: ['done'] }] : undefined
    const receipt = { writer: appends()[0].headers['producer-id'], epoch: 0, seq: 0, applied: [[1, 1]] }
    const requires = operation === 'insert' ? { rows: [['todo', key, null]] } : undefined
    const headers = { operation, txid: transaction.id, edits, requires, receipt }
    const event = { type: 'todo', key, value, headers }
    expect(appends().map(({ body }) => JSON.parse(body))).toEqual([[event]])
    expect(states).toEqual([before, value])
    expect(queried).toEqual([before, value])
    expect([db.status.pendingWrites, db.outbox.size]).toEqual([0, 0])
    expect(errorsOf(db)).toEqual([])
  })

  test('a list of rows or keys is one write', async () => {
    const { db, todos, written } = await world()
    const ids = [
      todos.insert([todo('a'), todo('b')]),
      todos.update(['a', 'b'], (rows) => rows.forEach((row) => (row.done = true))),
      todos.delete(['a', 'b']),
    ].map(({ id }) => id)
    expect(db.status.pendingWrites).toBe(3)
    await drained(db)
    expect((await written()).map(({ headers }) => headers.txid)).toEqual(ids.flatMap((id) => [id, id]))
  })

  test('the transaction is persisted while offline, and describes its mutations', async () => {
    const { todos, goOffline } = await world({ rows: [todo('a')] })
    await goOffline()
    const transaction = todos.update('a', { metadata: { by: 'me' } }, (row) => void (row.text = 'new'))
    await transaction.when('settled')
    expect(transaction.state).toBe('completed')
    expect(transaction.mutations).toMatchObject([
      { type: 'update', key: 'a', original: todo('a'), changes: { text: 'new' }, metadata: { by: 'me' } },
    ])
    expect(todos.get('a').text).toBe('new')
  })

  test('steady typing never steps back', async () => {
    const { db, todos, written } = await world({ rows: [todo('a', { text: '' })] })
    const lengths = record(todos, () => todos.get('a').text.length)
    for (let count = 0; count < 60; count++) {
      todos.update('a', (row) => void (row.text += 'x'))
      await new Promise((resolve) => setTimeout(resolve, count % 4))
    }
    await drained(db)
    expect(lengths).toEqual(Array.from({ length: 61 }, (_, length) => length))
    expect((await written()).map(({ value }) => value.text.length)).toEqual(lengths.slice(1))
  })

  test('a row can be deleted and made again before anything is sent', async () => {
    const { db, todos, open } = await world({ rows: [todo('a', { done: true })] })
    todos.delete('a')
    todos.insert(todo('a', { text: 'again' }))
    todos.update('a', (row) => void (row.tags = ['x']))
    await drained(db)
    const peer = open()
    await peer.preload()
    for (const client of [db, peer])
      expect(shown(client, 'a')).toEqual({ id: 'a', text: 'again', tags: ['x'] })
  })

  test('an update that changes nothing sends nothing', async () => {
    const { db, todos, writtenKeys } = await world({ rows: [todo('a')] })
    await todos.update('a', (row) => void (row.text = 'a')).when('settled')
    expect(db.outbox.size).toBe(0)
    await insert(db, 'b').confirmed
    expect(await writtenKeys()).toEqual(['b'])
  })

  test('an object that the app changes after the call is written as it was', async () => {
    const { db, todos, written } = await world()
    const tags = ['one']
    todos.insert(todo('a', { tags }))
    todos.insert(todo('b'))
    todos.update('b', (row) => void (row.tags = tags))
    tags.push('two')
    await drained(db)
    expect((await written()).map(({ value }) => value.tags)).toEqual([['one'], undefined, ['one']])
  })

  test('a listener can write, and sees its own earlier writes', async () => {
    const { db, todos, stream } = await world()
    todos.subscribeChanges((changes) => {
      if (!changes.some(({ key }) => key === 'trigger')) return
      todos.insert(todo('reply'))
      todos.update('reply', (row) => void (row.text += '!'))
    })
    await stream.append(put(todo('trigger')))
    await until(() => todos.has('reply'))
    await drained(db)
    expect(shown(db, 'reply').text).toBe('reply!')
  })

  test('a write reaches a row that an on-demand collection has not loaded', async () => {
    const state = stateOf(todoSchema, { syncMode: 'on-demand' })
    const { db, todos, written } = await world({ state, rows: [todo('a'), todo('b')] })
    expect(todos.size).toBe(0)
    todos.update('a', (row) => void (row.done = true))
    todos.delete('b')
    expect(thrownBy(() => todos.insert(todo('a'))).code).toBe('duplicate-key')
    await drained(db)
    expect((await written()).map(({ value }) => value)).toEqual([todo('a', { done: true }), undefined])
  })
})

describe('the fields of a pending row', () => {
  test('$hasPendingWrites is true from the call to the echo, in queries too', async () => {
    const { db, todos, proxy } = await world({ rows: [todo('a'), todo('b')] })
    const query = createLiveQueryCollection((q) => q.from({ todos }))
    await query.preload()
    const marks = record([todos], () => todos.get('a').$hasPendingWrites)
    const queried = record(query, () => query.get('a').$hasPendingWrites)
    const hold = faults.hold()
    proxy.rule(isAppend, hold)
    await todos.update('a', (row) => void (row.done = true)).when('settled')
    await until(() => hold.held.length)
    expect([marks, todos.get('b').$hasPendingWrites]).toEqual([[false, true], false])
    hold.release()
    await drained(db)
    expect(marks).toEqual([false, true, false])
    expect(queried).toEqual([false, true, false])
  })

  test('pending changes sort last, in the order they were made', async () => {
    const { todos, proxy, stream } = await world({ rows: [todo('a'), todo('b')] })
    proxy.rule(isAppend, faults.hang())
    todos.insert(todo('z'))
    todos.update('a', (row) => void (row.done = true))
    todos.insert([todo('y'), todo('x')])
    await stream.append(put(todo('peer')))
    await until(() => todos.has('peer'))
    const order = (field) => todos.toArray.sort((a, b) => a[field] - b[field]).map(({ id }) => id)
    expect(order('_seq')).toEqual(['b', 'peer', 'z', 'a', 'y', 'x'])
    expect(order('_firstSeq')).toEqual(['a', 'b', 'peer', 'z', 'y', 'x'])
  })

  test('none of them is sent, even from a copied row and with no schema', async () => {
    const { db, todos, written } = await world({ state: stateOf(undefined), rows: [todo('a')] })
    todos.insert({ ...todos.get('a'), id: 'b' })
    todos.update('a', (row) => void Object.assign(row, todos.get('a'), { done: true }))
    await drained(db)
    expect((await written()).map(({ value }) => value)).toEqual([
      { id: 'b', text: 'a' },
      todo('a', { done: true }),
    ])
  })
})

describe('a call that cannot work', () => {
  test.each([
    ['duplicate-key', (todos) => todos.insert(todo('a'))],
    ['duplicate-key', (todos) => todos.insert([todo('b'), todo('b')])],
    ['row-not-found', (todos) => todos.update('b', () => {})],
    ['row-not-found', (todos) => todos.delete(['a', 'b'])],
    ['invalid-write', (todos) => todos.update('a', (row) => void (row.id = 'b'))],
    ['invalid-write', (todos) => todos.update('a', async (row) => void (row.done = true))],
    ['invalid-write', (todos) => todos.insert(todo(''))],
    ['invalid-write', (todos) => todos.insert({ text: 'no key' })],
    ['invalid-write', (todos) => todos.insert(null)],
    ['too-large', (todos) => todos.insert(todo('b', { text: 'x'.repeat(17 * 2 ** 20) }))],
  ])('throws %s and changes nothing (%#)', async (code, change) => {
    const { db, todos } = await world({ rows: [todo('a')] })
    expect(thrownBy(() => change(todos))).toMatchObject({ name: 'StreamDBError', code })
    expect([plainRows(todos), db.outbox.size, db.status.canUndo]).toEqual([[todo('a')], 0, false])
  })

  test('before ready, an update or delete throws, and an insert shows and starts the database', async () => {
    const { db, todos, proxy, writtenKeys } = await world({ rows: [todo('a')], preload: false })
    const hold = faults.hold()
    proxy.rule(isRead, hold)
    todos.insert(todo('b'))
    expect(plainRows(todos)).toEqual([todo('b')])
    expect(thrownBy(() => todos.update('a', () => {})).code).toBe('not-ready')
    expect(thrownBy(() => todos.delete('a')).code).toBe('not-ready')
    expect(thrownBy(() => db.write((tx) => tx.todos.delete('a'))).code).toBe('not-ready')
    hold.release()
    await drained(db)
    expect([plainRows(todos), await writtenKeys()]).toEqual([[todo('a'), todo('b')], ['b']])
  })

  test('before ready, a row that shows can be updated and deleted, and that can be undone', async () => {
    const { db, todos, proxy } = await world({ rows: [todo('a')], preload: false })
    const hold = faults.hold()
    proxy.rule(isRead, hold)
    for (const id of ['b', 'c', 'd']) todos.insert(todo(id))
    todos.update('b', (row) => void (row.text = 'edited'))
    todos.delete('c')
    db.write((tx) => tx.todos.delete('d'))
    db.undo()
    const made = [todo('b', { text: 'edited' }), todo('d')]
    expect([plainRows(todos), db.status.ready]).toEqual([made, false])
    hold.release()
    await drained(db)
    expect(plainRows(todos)).toEqual([todo('a'), ...made])
  })

  test.each([
    ['update', (todos) => todos.update('a', (row) => void (row.text = 'edited'))],
    ['delete', (todos) => todos.delete('a')],
  ])('before ready, the %s of an inserted row spares a peer’s row with its key', async (_name, change) => {
    const { db, todos, proxy, writtenKeys } = await world({ rows: [todo('a')], preload: false })
    const hold = faults.hold()
    proxy.rule(isRead, hold)
    todos.insert(todo('a', { text: 'mine' }))
    change(todos)
    hold.release()
    await expect.poll(() => db.outbox.toArray.map(({ state }) => state)).toEqual(['failed', 'failed'])
    expect([plainRows(todos), await writtenKeys()]).toEqual([[todo('a')], []])
  })

  test('after close, a write throws', async () => {
    const { db, todos } = await world()
    await db.close()
    expect(thrownBy(() => todos.insert(todo('a'))).code).toBe('closed')
    expect(thrownBy(() => insert(db, 'a')).code).toBe('closed')
  })
})
