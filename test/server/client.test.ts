import { createStreamDB, WriteRefusedError } from 'streamdb'
import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { errorsOf, faults, isAppend, isLive, isRead, plainRow, until } from '../support'
import { authorizeFor, state } from './support/app.mjs'
import { call, insert, issue, rowsOn, setUp, timesApplied, upstreamOf } from './support/world'

async function start(events: unknown[] = [], options = {}) {
  const world = await setUp(events)
  const instance = world.instance(typeof options === 'function' ? options(world) : options)
  const { front, client } = await instance.listen()
  async function open(user, more?) {
    const db = client(user, more)
    await db.preload()
    return db
  }
  return { ...world, ...instance, front, client, open }
}
const shownCount = (db) => db.collections.counters.get('n')?.last

describe('server: true', () => {
  test('two users who open issues offline get distinct numbers', async () => {
    const { open, front, stream } = await start()
    const users = [await open('ann'), await open('bob')]
    await front.down()
    const writes = users.map((db, index) => db.mutate.open({ id: `${index}`, title: `${index}` }))
    expect(users.map((db) => db.collections.issues.toArray[0].number)).toEqual([1, 1])
    await front.up()
    await Promise.all(writes.map(({ confirmed }) => confirmed))
    const rows = await rowsOn(stream)
    expect([rows[0].number, rows[1].number].sort()).toEqual([1, 2])
    for (const db of users)
      await expect
        .poll(() => [0, 1].map((id) => plainRow(db.collections.issues.get(`${id}`))))
        .toEqual([rows[0], rows[1]])
  })

  test('a refused write is rolled back with its reason, blocks nothing, and can be retried', async () => {
    const { open, stream } = await start([insert('a', { author: 'bob' })])
    const db = await open('ann')
    const [refused, next] = [db.mutate.close({ id: 'a' }), db.mutate.count('n')]
    await expect(refused.confirmed).rejects.toBeInstanceOf(WriteRefusedError)
    await next.confirmed
    expect(db.outbox.toArray).toMatchObject([
      { state: 'failed', error: { code: 'refused', message: 'Only its author may.' } },
    ])
    expect(db.collections.issues.has('a')).toBe(true)
    await stream.append(state.issues.update({ value: issue('a') }))
    await db.outbox.utils.retry(refused.id).confirmed
    expect([await rowsOn(stream), db.outbox.size]).toEqual([{}, 0])
  })

  test('edits merge on the server, undo passes through allow, and nothing is restated', async () => {
    const { open, front, stream } = await start([insert('a')], {
      allow: ({ collection }) => collection === 'issues',
    })
    const [ann, bob] = [await open('ann'), await open('bob')]
    await front.down()
    for (const [label, db] of Object.entries({ ann, bob })) {
      db.write((tx) => tx.issues.update('a', (row) => void (row.votes++, row.labels.push(label))))
    }
    await front.up()
    await Promise.all([ann.flush(), bob.flush()])
    expect((await rowsOn(stream)).a.votes).toBe(2)
    await ann.undo().confirmed
    expect((await rowsOn(stream)).a).toEqual(issue('a', { votes: 1, labels: ['bob'] }))
    await expect(ann.write((tx) => tx.counters.insert({ id: 'n', last: 9 })).confirmed).rejects.toThrow(
      'not allowed',
    )
    expect((await stream.read()).filter(({ headers }) => headers.edits?.length === 0)).toEqual([])
  })

  test('the undo of a write that is refused in the same push is not applied', async () => {
    const allow = ({ after }) => after.votes < 6
    const { open, front, stream } = await start([insert('a', { votes: 5 })], { allow })
    const db = await open('ann')
    await front.down()
    db.write((tx) => tx.issues.update('a', (row) => void row.votes++))
    db.undo()
    await front.up()
    await db.flush()
    expect([(await rowsOn(stream)).a.votes, db.collections.issues.get('a').votes]).toEqual([5, 5])
  })

  test('a write that changes nothing has an echo, and the handler’s own events are not the app’s', async () => {
    const { open, front } = await start()
    const events: string[] = []
    const db = await open('ann', { onEvent: ({ type }) => events.push(type) })
    await db.mutate.count('n').confirmed
    front.rule(isAppend, faults.hold({ reply: true }))
    await db.mutate.nothing().confirmed
    expect([events, errorsOf(db)]).toEqual([['counter'], []])
  })

  test('a read-only user’s write fails with the reason', async () => {
    const { open } = await start()
    await expect((await open('guest')).mutate.count('n').confirmed).rejects.toThrow('read-only')
  })

  test('a write over the limit fails alone', async () => {
    const { open, stream } = await start([], { limits: { pushBytes: 1000 } })
    const db = await open('ann')
    const writes = ['a', 'x'.repeat(1000), 'b'].map((id) => db.mutate.count(id).confirmed)
    expect(await Promise.allSettled(writes)).toMatchObject([
      {},
      { reason: { message: expect.stringContaining('pushBytes') } },
      {},
    ])
    expect(Object.keys(await rowsOn(stream, 'counter'))).toEqual(['a', 'b'])
  })

  test('after a lost reply and a reload, a write is applied once, and a refusal is still heard', async () => {
    const { open, front, stream } = await start([insert('a', { author: 'bob' })])
    const storage = memoryStorage()
    const first = await open('ann', { storage, live: false })
    front.rule(isAppend, (request, next) => {
      front.rule(isRead, faults.reset())
      return faults.dropReply()(request, next)
    })
    first.mutate.count('n')
    first.mutate.close({ id: 'a' })
    await until(() => timesApplied(stream, 'n'))
    await first.close()
    front.clearRules()
    const db = await open('ann', { storage })
    await db.flush()
    expect([await timesApplied(stream, 'n'), shownCount(db)]).toEqual([1, 1])
    expect(db.outbox.toArray).toMatchObject([
      { name: 'close', state: 'failed', error: { message: 'Only its author may.' } },
    ])
  })

  test.each([
    ['an open', false, 'idle'],
    ['a closed', true, 'ended'],
  ])('a new device is up to date after one request for %s stream', async (_, isClosed, connection) => {
    const { open, front, url } = await start([insert('a')])
    if (isClosed) await fetch(url, { method: 'POST', headers: { 'stream-closed': 'true' } })
    const db = await open('ann', { live: false })
    expect([...db.collections.issues.keys()]).toEqual(['a'])
    expect(db.status).toMatchObject({ connection, upToDate: true })
    expect(front.requests.filter(isRead).map(({ query }) => query.offset)).toEqual(['snapshot'])
  })

  test('a snapshot that holds a write with no reply does not show it twice', async () => {
    const { open, front, stream } = await start()
    const db = await open('ann', { live: false })
    const shown = new Set()
    db.collections.counters.subscribeChanges(() => shown.add(shownCount(db)))
    front.rule(isAppend, faults.hold({ reply: true }))
    const { confirmed } = db.mutate.count('n')
    await until(() => timesApplied(stream, 'n'))
    await db.resync()
    await confirmed
    expect([...shown]).toEqual([1])
  })

  test('another user cannot confirm a write by pushing its id and slot', async () => {
    const { open, front, push, stream } = await start()
    const [ann, bob] = [await open('ann'), await open('bob')]
    const hold = faults.hold()
    front.once(isAppend, hold)
    const write = ann.mutate.count('n')
    await until(() => hold.held.length)
    const id = front.requests.find(isAppend).headers['producer-id']
    await push([call('nothing', undefined, write.id)], { user: 'mallory', id })
    await push([call('count', 'other', write.id)], { user: 'eve', id })
    await until(() => ann.collections.counters.has('other'))
    expect([ann.status.pendingWrites, shownCount(ann)]).toEqual([1, 1])
    hold.release()
    await write.confirmed
    await bob.utils.awaitTxId(write.id)
    expect(await timesApplied(stream, 'n')).toBe(1)
  })

  test('a device whose producer was forgotten goes on', async () => {
    const { open, push, stream } = await start()
    const db = await open('ann')
    await db.mutate.count('n').confirmed
    await Promise.all(Array.from({ length: 200 }, () => push([call('nothing')])))
    await db.mutate.count('n').confirmed
    await (await open('ann')).mutate.count('n').confirmed
    expect([await timesApplied(stream, 'n'), errorsOf(db)]).toEqual([3, []])
  })

  test('a new device downloads the rows and not their history', async () => {
    const history = Array.from({ length: 500 }, (_, votes) =>
      state.issues.upsert({ value: issue('a', { votes }) }),
    )
    const { open, front } = await start(history)
    let bytes = 0
    front.rule(
      isRead,
      faults.transformBody((chunk) => ((bytes += chunk.length), chunk)),
    )
    const db = await open('ann', { live: false })
    expect(db.collections.issues.get('a').votes).toBe(499)
    expect(bytes).toBeLessThan(300)
  })

  test.each([true, 'long-poll'])(
    'with live: %s it stays live over each new check, until access is revoked',
    async (live) => {
      let revoked = false
      const { open, front, stream } = await start([], ({ url }) => ({
        authorize: (request) => !revoked && authorizeFor(url)(request),
        limits: { liveMs: 400 },
      }))
      const db = await open('ann', { live })
      const seen = new Set()
      db.subscribeStatus(({ connection }) => seen.add(connection))
      await until(() => front.requests.filter(isLive).length >= 3)
      await stream.append(insert('a'))
      await until(() => db.collections.issues.has('a'))
      expect([...seen].filter((connection) => connection !== 'live')).toEqual([])
      revoked = true
      await until(() => db.status.connection === 'unauthorized')
      expect(db.status.error.status).toBe(403)
    },
  )

  test('a user who is not signed in is told so by the first load', async () => {
    const { client } = await start()
    await expect(client('').preload()).rejects.toMatchObject({ code: 'unauthorized', status: 401 })
  })

  test('a stream that is deleted is made again with create, and the client follows', async () => {
    const { open, stream, upstream } = await start([insert('a')], { create: true })
    const db = await open('ann')
    await stream.delete()
    upstream.endOpen(isLive)
    await until(() => !db.collections.issues.size)
    await db.mutate.count('n').confirmed
    expect(await timesApplied(stream, 'n')).toBe(1)
  })

  test.each([
    [{ server: true, send() {} }, /omit send/],
    [{ server: true, loadSnapshot() {} }, /omit send and loadSnapshot/],
    [{ server: true, decode() {} }, /takes no decode/],
    [{ initialSnapshot: Promise.resolve() }, /Await that first/],
  ])('%o is refused', (options, message) => {
    expect(() => createStreamDB({ state, streamOptions: { url: 'http://app.test' }, ...options })).toThrow(
      message,
    )
  })
})

describe('initialSnapshot', () => {
  const keysOf = (db) =>
    db
      .inspect()
      .rows('issues')
      .map(({ id }) => id)
      .sort()

  test('gives rows at once with no request, and the device goes on from its offset', async () => {
    const { handle, url, client, front, stream } = await start([insert('a')])
    const initialSnapshot = await handle.snapshot(url)
    await stream.append(insert('b'))
    const storage = memoryStorage()
    const db = client('ann', { initialSnapshot, storage })
    expect([db.status.ready, db.offset, keysOf(db), db.status.connection]).toEqual([
      true,
      initialSnapshot.offset,
      ['a'],
      'idle',
    ])
    expect([...db.collections.issues.keys()]).toEqual(['a'])
    await db.sync()
    expect([keysOf(db), front.requests[0].query.offset]).toEqual([['a', 'b'], initialSnapshot.offset])
    await db.close()
    await front.down()
    const offline = client('ann', { storage })
    await offline.preload()
    expect(keysOf(offline)).toEqual(['a', 'b'])
  })

  test.each(['newer', 'older'])(
    'against a store that is %s, the later rows show, with the stored writes',
    async (store) => {
      const { handle, url, client, open, front, stream } = await start([insert('a')])
      const storage = memoryStorage()
      const early = await handle.snapshot(url)
      const first = await open('ann', { storage, live: false })
      await stream.append(insert('b'))
      if (store === 'newer') await first.sync()
      await front.down()
      await first.mutate.open({ id: 'c', title: 'c' }).saved
      await first.close()

      const db = client('ann', {
        storage,
        initialSnapshot: store === 'newer' ? early : await handle.snapshot(url),
      })
      const shown = new Set()
      db.collections.issues.subscribeChanges(() => shown.add(keysOf(db).join()))
      await expect.poll(() => keysOf(db)).toEqual(['a', 'b', 'c'])
      expect([...shown]).toEqual(['a,b,c'])
      const [tail, before] = [await stream.tail(), front.requests.length]
      await front.up()
      await db.flush()
      expect(upstreamOf(front.requests[before].query.offset)).toBe(tail)
      expect(Object.keys(await rowsOn(stream))).toEqual(['a', 'b', 'c'])
    },
  )

  test.each([{}, { user: 'ann' }])(
    'for %o that holds a write with no reply does not double it',
    async (options) => {
      const { handle, url, client, open, front, stream } = await start()
      const storage = memoryStorage()
      const first = await open('ann', { storage, live: false })
      front.rule(isAppend, faults.hold({ reply: true }))
      first.mutate.count('n')
      await until(() => timesApplied(stream, 'n'))
      await first.close()
      front.clearRules()
      const db = client('ann', { storage, initialSnapshot: await handle.snapshot(url, options) })
      const shown = new Set([shownCount(db)])
      db.collections.counters.subscribeChanges(() => shown.add(shownCount(db)))
      await db.flush()
      expect([await timesApplied(stream, 'n'), shownCount(db), db.outbox.size]).toEqual([1, 1, 0])
      if (options.user) expect([...shown]).toEqual([1])
    },
  )

  test('of two page loads on one store leaves the later rows stored', async () => {
    const { handle, url, client, front, stream } = await start([insert('a'), insert('b')])
    const storage = memoryStorage()
    for (const [gone, added] of ['ac', 'bd']) {
      await stream.append(state.issues.delete({ key: gone }), insert(added))
      const db = client('ann', { storage, initialSnapshot: await handle.snapshot(url) })
      await db.sync()
      await db.close()
    }
    await front.down()
    const db = client('ann', { storage })
    await db.preload()
    expect(keysOf(db)).toEqual(['c', 'd'])
  })
})
