import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { faults, isAppend, isRead, sleep, until } from '../support'
import {
  carries,
  drained,
  edit,
  insert,
  keysOf,
  record,
  slotOf,
  stateOfWrite,
  todo,
  worldsOnOneServer,
} from './world'

const world = worldsOnOneServer()

describe('appends', () => {
  test('carry their writer’s id and rising numbers, also after a reload', async () => {
    const { db, open, appends } = await world({ storage: memoryStorage() })
    await insert(db, 'a').confirmed
    await insert(db, 'b').confirmed
    db.pause()
    insert(db, 'c')
    await db.close()
    const next = open()
    await next.flush()
    await insert(next, 'd').confirmed
    expect(appends().map(slotOf)).toEqual(['0/0', '0/1', '0/2', '0/0'])
    const [first, ...others] = appends().map(({ headers }) => headers['producer-id'])
    expect(others.map((writer) => writer === first)).toEqual([true, true, false])
  })

  test('wait for a catch-up after a start and after a reconnect', async () => {
    const { db, proxy, appends, goOffline } = await world({ preload: false })
    for (const key of ['start', 'reconnect']) {
      const hold = faults.hold()
      proxy.rule(isRead, hold)
      if (key === 'reconnect') await goOffline().then(proxy.up)
      const write = insert(db, key)
      await until(() => hold.held.length)
      await sleep(150)
      expect(appends().filter(carries(key))).toEqual([])
      hold.release()
      await write.confirmed
    }
  })

  test('the next goes when the last is accepted: not before, and with no wait for the echo', async () => {
    const { db, proxy, appends, hear } = await world({ deaf: true })
    const hold = faults.hold({ reply: true })
    proxy.once(isAppend, hold)
    const first = insert(db, 'a')
    await until(() => hold.held.length)
    const second = insert(db, 'b')
    await sleep(100)
    expect(appends()).toHaveLength(1)
    hold.release()
    await until(() => stateOfWrite(db, second) === 'sent')
    expect([stateOfWrite(db, first), db.status.pendingWrites]).toEqual(['sent', 2])
    hear()
    await drained(db)
  })

  test('an update behind a sent one builds on it', async () => {
    const { db, written } = await world({ deaf: true, rows: [todo('a')] })
    for (const fields of [{ done: true }, { text: 'second' }]) {
      const write = edit(db, 'a', fields)
      await until(() => stateOfWrite(db, write) === 'sent')
    }
    expect((await written())[1].value).toEqual({ id: 'a', text: 'second', done: true })
  })

  test('queued writes share an append, up to a size, and a large write is not split', async () => {
    const { db, appends, writtenKeys } = await world()
    db.pause()
    const keys = Array.from({ length: 30 }, (_, index) => `k${index}`)
    const text = 'x'.repeat(50_000)
    for (const key of keys) insert(db, key, { text })
    const large = keys.map((key) => `large ${key}`)
    db.collections.todos.insert(large.map((key) => todo(key, { text })))
    db.resume()
    await drained(db)
    expect(appends().map((request) => keysOf(request).length)).toEqual([10, 10, 10, 30])
    expect(await writtenKeys()).toEqual([...keys, ...large])
  })

  test('4,000 queued writes arrive once and in order', async () => {
    const { db, appends, writtenKeys } = await world({ storage: memoryStorage() })
    const keys = Array.from({ length: 4000 }, (_, index) => `k${index}`)
    await Promise.all(keys.map((key) => insert(db, key).confirmed))
    expect(await writtenKeys()).toEqual(keys)
    expect(appends().length).toBeLessThan(10)
  })

  test.each([400, 403, 413])('if a shared append gets %i, only the write at fault fails', async (status) => {
    const { db, proxy, writtenKeys } = await world()
    proxy.rule(carries('f'), faults.respond(status))
    proxy.rule(carries('k'), faults.respond(status))
    db.pause()
    for (const key of 'abcdefghijkl') insert(db, key)
    const states = record(db.collections.todos, () => db.collections.todos.size)
    db.resume()
    await until(() => db.status.pendingWrites === 0)
    expect(db.outbox.toArray.map(({ state, changes }) => state + changes[0].key)).toEqual([
      'failedf',
      'failedk',
    ])
    expect([(await writtenKeys()).join(''), states]).toEqual(['abcdeghijl', [12, 11, 10]])
  })

  test('a 413 for the sum of the writes fails none', async () => {
    const { db, proxy, writtenKeys } = await world()
    proxy.rule((request) => isAppend(request) && keysOf(request).length > 2, faults.respond(413))
    db.pause()
    for (const key of 'abcdefghi') insert(db, key)
    db.resume()
    await drained(db)
    expect((await writtenKeys()).join('')).toBe('abcdefghi')
  })
})
