import { memoryStorage } from 'streamdb/testing'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { anyRequest, faults, isAppend, plainRows, sleep, until } from '../support'
import {
  drained,
  edit,
  failureOf,
  gated,
  insert,
  shown,
  stateOfWrite,
  todo,
  worldsOnOneServer,
} from './world'

const world = worldsOnOneServer()
afterEach(() => vi.useRealTimers())

describe('a write is durable', () => {
  test('it is saved before it is sent', async () => {
    const storage = gated(memoryStorage())
    const { db, todos, appends } = await world({ storage })
    const release = storage.block()
    const saved = vi.fn()
    const write = insert(db, 'a')
    write.saved.then(saved)
    todos.insert(todo('b')).isPersisted.promise.then(saved)
    await sleep(200)
    expect([todos.size, appends().length, saved.mock.calls.length]).toEqual([2, 0, 0])
    release()
    await drained(db)
    expect(saved).toHaveBeenCalledTimes(2)
  })

  test('it shows on the next start with no answer from the network, and is sent a week later', async () => {
    const { db, open, proxy, goOffline, written } = await world({
      storage: memoryStorage(),
      rows: [todo('a'), todo('b')],
    })
    await goOffline()
    const write = db.write(
      (tx) => {
        tx.todos.update('a', (row) => void (row.done = true))
        tx.todos.delete('b')
        tx.log.insert(todo('entry'))
      },
      { name: 'tidy', args: [1] },
    )
    await write.saved
    await db.close()

    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 8 * 86_400_000, shouldAdvanceTime: true })
    const hold = faults.hold()
    proxy.rule(anyRequest, hold)
    await proxy.up()
    const next = open()
    await next.preload()
    expect(plainRows(next.collections.todos)).toEqual([todo('a', { done: true })])
    expect(next.collections.log.get('entry').$hasPendingWrites).toBe(true)
    expect(next.outbox.toArray).toMatchObject([{ id: write.id, name: 'tidy', args: [1], state: 'queued' }])
    expect(next.status.pendingWrites).toBe(1)
    hold.release()
    await drained(next)
    expect((await written()).map(({ headers }) => headers.txid)).toEqual([write.id, write.id, write.id])
  })

  test('close saves a write of the same tick, also the very first', async () => {
    const { db, open, writtenKeys } = await world({ storage: memoryStorage(), preload: false })
    const write = insert(db, 'a')
    await db.close()
    await write.saved
    const next = open()
    await next.preload()
    await drained(next)
    expect(await writtenKeys()).toEqual(['a'])
  })

  test('writes leave in order over several starts, also when the clock goes back', async () => {
    const { db, open, proxy, goOffline, writtenKeys } = await world({ storage: memoryStorage() })
    await goOffline()
    let client = db
    for (const round of [1, 2, 3]) {
      for (const name of ['z', 'y', 'x']) insert(client, name + round)
      await client.preload()
      await client.close()
      vi.useFakeTimers({ toFake: ['Date'], now: Date.now() - 3_600_000, shouldAdvanceTime: true })
      client = open()
      if (round === 1) await client.preload()
    }
    await proxy.up()
    await client.preload()
    await drained(client)
    expect(await writtenKeys()).toEqual(['z1', 'y1', 'x1', 'z2', 'y2', 'x2', 'z3', 'y3', 'x3'])
  })

  test('a confirmed write does not come back', async () => {
    const { db, open, goOffline } = await world({ storage: memoryStorage() })
    await insert(db, 'a').confirmed
    await goOffline()
    await db.close()
    const next = open()
    await next.preload()
    expect([next.outbox.size, next.collections.todos.get('a').$hasPendingWrites]).toEqual([0, false])
  })

  test('a failed write keeps its content and reason, and a discarded one stays gone', async () => {
    const { db, open, proxy, writtenKeys } = await world({ storage: memoryStorage() })
    const refusal = proxy.rule(isAppend, faults.respond(422, { body: 'No such project.' }))
    const [kept, dropped] = [insert(db, 'a'), insert(db, 'b')]
    await Promise.all([kept, dropped].map(failureOf))
    db.outbox.utils.discard(dropped.id)
    await db.close()
    refusal.remove()

    const next = open()
    await next.sync()
    expect(next.outbox.toArray).toMatchObject([
      {
        id: kept.id,
        state: 'failed',
        changes: [{ value: todo('a') }],
        error: { code: 'refused', status: 422 },
      },
    ])
    expect(next.outbox.get(kept.id).error.message).toContain('No such project.')
    expect([next.collections.todos.size, await writtenKeys()]).toEqual([0, []])
    await next.outbox.utils.retry(kept.id).confirmed
    expect(await writtenKeys()).toEqual(['a'])
  })

  test('resync and a new version keep unsent writes', async () => {
    const storage = memoryStorage()
    const { db, open, proxy, writtenKeys } = await world({ storage, rows: [todo('a')] })
    const busy = proxy.rule(isAppend, faults.respond(429))
    const write = edit(db, 'a', { done: true })
    await until(() => busy.hits)
    await db.resync()
    expect([shown(db, 'a').done, stateOfWrite(db, write)]).toEqual([true, 'queued'])
    await db.close()
    const next = open({ storage: { ...storage, version: 2 } })
    await next.preload()
    expect([shown(next, 'a').done, stateOfWrite(next, write)]).toEqual([true, 'queued'])
    busy.remove()
    await drained(next)
    expect(await writtenKeys()).toEqual(['a'])
  })

  test('when storage fails, saved rejects and the write is still sent', async () => {
    const storage = { ...memoryStorage(), open: () => Promise.reject(new Error('denied')) }
    const { db, todos, proxy, writtenKeys } = await world({ storage })
    const hold = faults.hold()
    proxy.rule(isAppend, hold)
    const write = insert(db, 'a')
    todos.insert(todo('ignored'))
    await expect(write.saved).rejects.toMatchObject({ code: 'storage-failed' })
    expect([todos.size, db.status.persistent]).toEqual([2, false])
    hold.release()
    await drained(db)
    expect(await writtenKeys()).toEqual(['a', 'ignored'])
  })
})

describe('destroy', () => {
  async function rowsInStore({ open, proxy }) {
    await proxy.down()
    const next = open()
    next.subscribeStatus(() => {})
    await until(() => next.status.error)
    return next.collections.todos.size + next.outbox.size
  }

  test('closes the database and deletes the store', async () => {
    const scene = await world({ storage: memoryStorage(), rows: [todo('a')] })
    await insert(scene.db, 'b').confirmed
    await scene.db.destroy()
    expect([scene.db.status.connection, scene.todos.size]).toEqual(['closed', 0])
    await until(() => !scene.proxy.open().length)
    expect(await rowsInStore(scene)).toBe(0)
    await scene.db.destroy()
  })

  test.each([
    ['stored', memoryStorage],
    ['in memory', () => undefined],
  ])('rejects while a write is unsent, and the database goes on: %s', async (_, storage) => {
    const { db, proxy, goOffline } = await world({ storage: storage() })
    await goOffline()
    const write = insert(db, 'a')
    await expect(db.destroy()).rejects.toMatchObject({ code: 'unsent-writes' })
    await proxy.up()
    await write.confirmed
    await db.destroy()
  })

  test('counts a failed write as unsent', async () => {
    const { db, proxy } = await world({ storage: memoryStorage() })
    proxy.rule(isAppend, faults.respond(400))
    await failureOf(insert(db, 'a'))
    await expect(db.destroy()).rejects.toMatchObject({ code: 'unsent-writes' })
  })

  test('sees stored writes from a database that is closed, new, or still loading', async () => {
    const { db, open, goOffline } = await world({ storage: memoryStorage() })
    await goOffline()
    insert(db, 'a')
    await db.close()
    const loading = open()
    loading.preload()
    for (const client of [loading, db, open()])
      await expect(client.destroy()).rejects.toMatchObject({ code: 'unsent-writes' })
  })

  test('with force, it drops unsent writes for good', async () => {
    const scene = await world({ storage: memoryStorage(), rows: [todo('a')] })
    await scene.goOffline()
    const writes = [insert(scene.db, 'saved')]
    await writes[0].saved
    writes.push(insert(scene.db, 'not yet saved'))
    await scene.db.destroy({ force: true })
    for (const write of writes) expect((await failureOf(write)).code).toBe('closed')
    expect([scene.db.outbox.size, scene.db.status.pendingWrites]).toEqual([0, 0])
    expect([await rowsInStore(scene), await scene.writtenKeys()]).toEqual([0, []])
  })

  test('a write made while it checks the store is not dropped', async () => {
    const { db, goOffline } = await world({ storage: memoryStorage() })
    await goOffline()
    const destroyed = db.destroy()
    insert(db, 'a')
    await expect(destroyed).rejects.toMatchObject({ code: 'unsent-writes' })
  })
})
