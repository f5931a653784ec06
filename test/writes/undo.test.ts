import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { faults, isAppend, plainRows, until } from '../support'
import {
  drained,
  edit,
  failureOf,
  gone,
  insert,
  put,
  record,
  shown,
  stateOf,
  todo,
  worldsOnOneServer,
} from './world'

const world = worldsOnOneServer()
const buttons = ({ status }) => [status.canUndo, status.canRedo]

describe('undo and redo', () => {
  describe.each(['after confirmation', 'offline'])('%s', (when) => {
    test('walk back and forth through every kind of write, as new writes', async () => {
      const { db, todos, proxy, open, goOffline, written } = await world({ rows: [todo('a'), todo('b')] })
      if (when === 'offline') await goOffline()
      const settle = () => when === 'offline' || drained(db)
      const states = record([todos, db.collections.log], () => [
        plainRows(todos),
        plainRows(db.collections.log),
      ])
      const changes = [
        () => todos.insert(todo('c', { style: { size: 1 } })),
        () => todos.update('c', (row) => void (row.style.size = 2)),
        () => edit(db, 'c', { style: undefined, tags: ['x'] }),
        () => todos.delete('b'),
        () =>
          db.write((tx) => {
            tx.todos.upsert({ id: 'a', text: 'replaced' })
            tx.log.insert(todo('entry'))
          }),
      ]
      const ids = []
      for (const step of [...changes, ...changes.map(() => db.undo), ...changes.map(() => db.redo)]) {
        ids.push(step().id)
        await settle()
      }
      const forth = states.slice(0, 6)
      expect(states).toEqual([...forth, ...forth.slice(0, 5).reverse(), ...forth.slice(1)])
      if (when === 'offline') await proxy.up()
      await drained(db)
      expect([...new Set((await written()).map(({ headers }) => headers.txid))]).toEqual(ids)
      const peer = open()
      await peer.preload()
      expect(plainRows(peer.collections.todos)).toEqual(forth[5][0])
    })
  })

  test('status says whether there is anything to undo or redo, and a new write ends redo', async () => {
    const { db } = await world()
    const heard = []
    db.subscribeStatus((status) => heard.push(buttons({ status })))
    expect([db.undo(), db.redo(), ...buttons(db)]).toEqual([undefined, undefined, false, false])
    insert(db, 'a')
    expect(buttons(db)).toEqual([true, false])
    db.undo()
    expect(buttons(db)).toEqual([false, true])
    await until(() => heard.at(-1)?.[1])
    insert(db, 'b')
    expect([db.redo(), ...buttons(db)]).toEqual([undefined, true, false])
  })

  test.each([undefined, { key: 'seen', ms: 50 }])(
    'a write with undo: false is no step, and does not end redo (debounce %o)',
    async (debounce) => {
      const { db } = await world({ rows: [todo('a')] })
      const mark = (size) =>
        db.write((tx) => tx.todos.update('a', (row) => void (row.style = { size })), {
          undo: false,
          debounce,
        })
      mark(1)
      mark(2)
      expect(buttons(db)).toEqual([false, false])
      edit(db, 'a', { text: 'mine' })
      mark(3)
      db.undo()
      expect(shown(db, 'a')).toEqual(todo('a', { style: { size: 3 } }))
      mark(4)
      mark(5)
      await db.redo().confirmed
      expect(shown(db, 'a')).toEqual(todo('a', { text: 'mine', style: { size: 5 } }))
    },
  )

  test('the history holds 100 writes', async () => {
    const { db } = await world({ rows: [todo('a')] })
    db.pause()
    for (let count = 1; count <= 130; count++) edit(db, 'a', { text: String(count) })
    while (db.status.canUndo) db.undo()
    expect(shown(db, 'a').text).toBe('30')
  })

  test('cover no writes of a peer or of an earlier page', async () => {
    const { db, open } = await world({ storage: memoryStorage() })
    await insert(open({ storage: undefined }), 'peer').confirmed
    await db.sync()
    expect(db.undo()).toBeUndefined()
    db.pause()
    insert(db, 'a')
    await db.close()
    const next = open()
    await next.preload()
    expect([next.undo(), next.collections.todos.size]).toEqual([undefined, 2])
  })

  test('restore the wire form: transformed and unknown fields too', async () => {
    const state = stateOf(z.object({ id: z.string(), text: z.string().transform((text) => `${text}!`) }))
    const row = todo('a', { unknown: 1 })
    const { db, todos, written } = await world({ state, rows: [row] })
    todos.delete('a')
    await db.undo().confirmed
    expect([(await written())[1].value, shown(db, 'a').text]).toEqual([row, 'a!'])
  })

  test('reach send under their own names', async () => {
    const names = []
    const { db, stream } = await world({
      async send({ name, events }) {
        names.push(name)
        await stream.append(
          events.map((event) => ({ ...event, value: event.value && { ...event.value, at: 1 } })),
        )
      },
    })
    await insert(db, 'a').confirmed
    await db.undo().confirmed
    expect(shown(db, 'a')).toBeUndefined()
    await db.redo().confirmed
    expect(names).toEqual([undefined, 'undo', 'redo'])
  })
})

describe('beside a peer', () => {
  async function afterPeer(rows, change, ...events) {
    const scene = await world({ rows })
    change(scene.db)
    await drained(scene.db)
    await scene.stream.append(events)
    await scene.db.sync()
    return scene
  }

  test('undo leaves alone a field that the peer has changed since, nested ones too', async () => {
    const { db } = await afterPeer(
      [todo('a', { style: { color: 'red', size: 1 } })],
      (db) => edit(db, 'a', { text: 'mine', done: true, style: { color: 'blue', size: 2 } }),
      put({ id: 'a', text: 'peer', done: true, style: { color: 'blue', size: 3 }, tags: [] }),
    )
    await db.undo().confirmed
    expect(shown(db, 'a')).toEqual({ id: 'a', text: 'peer', style: { color: 'red', size: 3 }, tags: [] })
  })

  test('so does redo', async () => {
    const change = (db) => [edit(db, 'a', { text: 'mine', done: true }), db.undo()]
    const { db } = await afterPeer([todo('a')], change, put(todo('a', { text: 'peer' })))
    await db.redo().confirmed
    expect(shown(db, 'a')).toEqual({ id: 'a', text: 'peer', done: true })
  })

  const peers = todo('a', { text: 'peer' })
  test.each([
    ['an edit of the same field', [todo('a')], (db) => edit(db, 'a', { text: 'mine' }), put(peers), peers],
    [
      'a delete of the edited row',
      [todo('a')],
      (db) => edit(db, 'a', { text: 'mine' }),
      gone('a'),
      undefined,
    ],
    ['an edit of the inserted row', [], (db) => insert(db, 'a'), put(peers), peers],
    [
      'a new row under the deleted key',
      [todo('a')],
      (db) => db.collections.todos.delete('a'),
      put(peers),
      peers,
    ],
  ])('after %s, undo writes nothing', async (_, rows, change, event, expected) => {
    const { db } = await afterPeer(rows, change, event)
    expect([db.undo(), shown(db, 'a'), db.outbox.size, db.status.canUndo]).toEqual([
      undefined,
      expected,
      0,
      false,
    ])
  })

  test('undo restores what it can when the peer removed the object around one field', async () => {
    const { db } = await afterPeer(
      [todo('a', { style: { size: 1 } })],
      (db) => edit(db, 'a', { text: 'mine', style: {} }),
      put({ id: 'a', text: 'mine' }),
    )
    db.undo()
    expect(shown(db, 'a')).toEqual(todo('a'))
  })

  test.each([
    ['an insert', [], (db) => insert(db, 'a')],
    ['a delete', [todo('a')], (db) => db.collections.todos.delete('a')],
  ])('the offline undo of %s spares a row that the peer wrote meanwhile', async (_, rows, change) => {
    const { db, stream } = await world({ rows })
    change(db)
    await drained(db)
    db.pause()
    await stream.append(put(peers))
    db.undo()
    db.resume()
    await until(() => db.status.pendingWrites === 0)
    expect(shown(db, 'a')).toEqual(peers)
  })

  test('an undo made offline leaves alone a field that the peer changed meanwhile', async () => {
    const { db, stream } = await world({ rows: [todo('a')] })
    await edit(db, 'a', { text: 'mine', done: true }).confirmed
    db.pause()
    await stream.append(put({ id: 'a', text: 'peer', done: true }))
    db.undo()
    db.resume()
    await drained(db)
    expect(shown(db, 'a')).toEqual({ id: 'a', text: 'peer' })
  })
})

describe('and failed writes', () => {
  test('undo passes over a write that was refused or discarded', async () => {
    const { db, todos, proxy } = await world()
    await insert(db, 'kept').confirmed
    proxy.once(isAppend, faults.respond(400))
    await failureOf(insert(db, 'refused'))
    db.outbox.utils.discard(insert(db, 'discarded').id)
    await db.undo().confirmed
    expect([todos.size, db.status.canUndo]).toEqual([0, false])
  })

  test('a refused undo is rolled back like any write', async () => {
    const { db, proxy } = await world()
    await insert(db, 'a').confirmed
    proxy.once(isAppend, faults.respond(400))
    await failureOf(db.undo())
    expect([shown(db, 'a'), db.status.canRedo]).toEqual([todo('a'), false])
  })
})
