import { describe, expect, test, vi } from 'vitest'
import { memoryStorage } from 'streamdb/testing'
import { errorsOf, faults, isAppend, isCatchUp, isRead, sleep, until } from '../support'
import { codesOf, gapsOf, isFrom, keysOf, note, setUp, shows, watchKeys, watchStatus } from './harness'

const gone = faults.respond(410)
const LONG = [note('a'), note('old', 'x'.repeat(500))]
const isCreate = ({ method }) => method === 'PUT'

async function recreate(stream, events) {
  await stream.delete()
  await stream.create()
  if (events.length) await stream.append(events)
}

describe('404', () => {
  test('rejects preload(), keeps trying slowly, and reads the stream once it exists', async () => {
    const { open, proxy, stream } = await setUp()
    await stream.delete()
    const db = open({ streamOptions: { backoffOptions: undefined } })
    await expect(db.preload()).rejects.toMatchObject({ code: 'not-found', status: 404 })
    await until(() => errorsOf(db).length === 2)
    expect(gapsOf(proxy.requests)[0]).toBeGreaterThan(490)
    expect(proxy.requests.filter(isCreate)).toEqual([])
    await stream.create()
    await stream.append(note('b'))
    await shows(db, ['b'])
  })

  test('keeps the rows and says so, then takes what appears there as a new stream', async () => {
    const { openLive, stream } = await setUp()
    const db = await openLive({ live: 'long-poll' })
    const seen = watchKeys(db)
    await stream.delete()
    await expect(db.sync()).rejects.toMatchObject({ code: 'not-found' })
    expect(db.status).toMatchObject({ connection: 'error', ready: true, error: { code: 'not-found' } })
    db.pause()
    await stream.create()
    await stream.append(note('x', 'longer than the old stream'), note('y'))
    db.resume()
    await shows(db, ['x', 'y'])
    expect(seen).toEqual(['a', 'x,y'])
  })

  test('create: true makes a missing stream, with no error', async () => {
    const { open, stream } = await setUp()
    await stream.delete()
    const db = open({ create: true })
    await db.preload()
    await db.write((tx) => tx.notes.insert({ id: 'b', text: 'b' })).confirmed
    expect(await stream.read()).toHaveLength(1)
    expect(errorsOf(db)).toEqual([])
  })

  test('create: true works after an outage', async () => {
    const { open, stream, proxy } = await setUp()
    await stream.delete()
    proxy.rule(isRead, faults.respond(503), { times: 2 })
    const db = open({ create: true })
    await db.preload()
    expect(codesOf(db)).toEqual(['server-error'])
  })

  test('create: true leaves an existing stream alone', async () => {
    const { openLive, proxy } = await setUp()
    expect(keysOf(await openLive({ create: true }))).toEqual(['a'])
    expect(proxy.requests.filter(isCreate)).toEqual([])
  })

  test.each([
    [403, 'unauthorized'],
    [201, 'not-found'],
  ])('a PUT that answers %i and makes nothing is reported and paced', async (status, code) => {
    const { open, stream, proxy } = await setUp()
    await stream.delete()
    const rule = proxy.rule(isCreate, faults.respond(status))
    const db = open({ create: true, streamOptions: { backoffOptions: undefined } })
    await expect(db.preload()).rejects.toMatchObject({ code })
    await sleep(200)
    expect(rule.hits).toBeLessThanOrEqual(3)
  })
})

describe('410', () => {
  /** A live database whose offset the server has just forgotten. */
  async function expired(options, alsoStart = false) {
    const world = await setUp()
    const db = await world.openLive(options)
    const seen = watchKeys(db)
    const { offset } = db
    const rule = world.proxy.rule(
      (request) => isFrom(offset)(request) || (alsoStart && isFrom('-1')(request)),
      gone,
    )
    world.proxy.silenceOpen()
    await world.stream.append(note('b'))
    world.proxy.resetOpen()
    return { ...world, db, seen, rule }
  }

  test('once is taken for a shutdown', async () => {
    const { openLive, proxy, stream } = await setUp()
    const db = await openLive({ live: 'long-poll' })
    const seen = watchStatus(db, ({ error }) => error?.code)
    proxy.once(isRead, gone)
    await stream.append(note('b'))
    await until(() => seen.length === 3)
    expect(seen).toEqual([undefined, 'server-error', undefined])
    expect(proxy.requests.filter(isFrom('-1'))).toHaveLength(1)
    expect(errorsOf(db)).toEqual([])
  })

  test('that lasts rebuilds from the start', async () => {
    const { db, seen } = await expired()
    await shows(db, ['a', 'b'])
    expect(seen).toEqual(['a', 'a,b'])
    expect(codesOf(db)).not.toContain('history-lost')
    await expect.poll(() => db.status).toMatchObject({ connection: 'live', error: undefined })
  })

  test('that lasts rebuilds from loadSnapshot, and never from the start', async () => {
    const { openLive, proxy, stream } = await setUp()
    proxy.rule(isFrom('-1'), gone)
    let snapshot = { events: [note('s1')], offset: await stream.tail() }
    const db = await openLive({ loadSnapshot: async () => snapshot })
    const seen = watchKeys(db)
    proxy.rule(isFrom(db.offset), gone)
    proxy.silenceOpen()
    snapshot = { events: [note('s2')], offset: await stream.append(note('b')) }
    await stream.append(note('c'))
    proxy.resetOpen()
    await shows(db, ['c', 's2'])
    expect(seen).toEqual(['s1', 'c,s2'])
    expect(proxy.requests.filter(isFrom('-1'))).toEqual([])
  })

  test('with the start gone too keeps the rows, reports history-lost, and recovers', async () => {
    const { db, seen, rule, proxy } = await expired({}, true)
    await until(() => codesOf(db).includes('history-lost'))
    const codes = watchStatus(db, ({ error }) => error?.code)
    const { hits } = rule
    await until(() => rule.hits > hits + 3)
    expect(codes).toEqual(['history-lost'])
    expect(db.status).toMatchObject({ connection: 'error', ready: true, upToDate: false })
    expect(db.status.error.message).toContain('loadSnapshot')
    expect(seen).toEqual(['a'])
    expect(proxy.requests.filter(isFrom('now'))).toEqual([])
    rule.remove()
    await shows(db, ['a', 'b'])
  })

  test('in the middle of a first read is never shown as complete', async () => {
    const { open, proxy, stream, server } = await setUp()
    proxy.rule(isFrom(await stream.tail()), gone)
    await stream.append(note('b'))
    proxy.rule(isCatchUp, faults.paged(server))
    const db = open()
    db.preload().catch(() => {})
    await until(() => codesOf(db).includes('history-lost'))
    expect(db.status).toMatchObject({ ready: false, upToDate: false })
    expect(db.collections.notes.isReady()).toBe(false)
  })

  test('on a later page of a rebuild keeps the old rows, and causes no storm', async () => {
    const { openLive, proxy, stream, server } = await setUp()
    const db = await openLive({ streamOptions: { backoffOptions: { initialDelay: 60, maxDelay: 10_000 } } })
    const seen = watchKeys(db)
    const rule = proxy.rule(isFrom(db.offset), gone)
    proxy.rule(isCatchUp, faults.paged(server))
    proxy.silenceOpen()
    await stream.append(note('b'))
    proxy.resetOpen()
    await until(() => codesOf(db).includes('history-lost'))
    expect(rule.hits).toBeLessThan(10)
    expect(seen).toEqual(['a'])
  })

  test('at the start rejects resync(), and the live read goes on', async () => {
    const { openLive, proxy, stream } = await setUp()
    const db = await openLive()
    proxy.rule(isFrom('-1'), gone)
    await expect(db.resync()).rejects.toMatchObject({ code: 'history-lost' })
    await stream.append(note('b'))
    await shows(db, ['a', 'b'])
  })

  test('that was cured does not blind the reader to a later deletion', async () => {
    const { db, rule, stream } = await expired({}, true)
    await until(() => codesOf(db).includes('history-lost'))
    rule.remove()
    await shows(db, ['a', 'b'])
    await stream.delete()
    await expect(db.sync()).rejects.toMatchObject({ code: 'not-found' })
    db.pause()
    await stream.create()
    await stream.append(note('x', 'x'.repeat(500)))
    db.resume()
    await shows(db, ['x'])
  })
})

describe('a stream that was deleted and re-created', () => {
  test.each([
    ['sse', [note('new')]],
    ['long-poll', [note('new')]],
    ['sse', []],
  ])('is rebuilt over %s when it is shorter', async (live, events) => {
    const { openLive, stream } = await setUp(LONG)
    const db = await openLive({ live })
    const seen = watchKeys(db)
    db.pause()
    await recreate(stream, events)
    db.resume()
    const keys = events.map(({ key }) => key)
    await shows(db, keys)
    expect(seen).toEqual(['a,old', keys.join()])
    await stream.append(note('z'))
    await shows(db, [...keys, 'z'])
    expect(errorsOf(db)).toEqual([])
  })

  test('is noticed behind a silent SSE response', async () => {
    const { openLive, stream, proxy } = await setUp(LONG)
    const db = await openLive({ timeouts: { idleMs: 500 } })
    proxy.silenceOpen()
    await recreate(stream, [note('new')])
    await shows(db, ['new'])
  })

  test('replaces the stored rows of an earlier start', async () => {
    const { open, stream, proxy } = await setUp(LONG)
    const storage = memoryStorage('recreated')
    const first = open({ storage })
    await first.preload()
    await first.close()
    await recreate(stream, [note('new')])
    const second = open({ storage })
    await second.sync()
    expect(keysOf(second)).toEqual(['new'])
    await second.close()
    await proxy.down()
    const third = open({ storage })
    await third.preload()
    expect(keysOf(third)).toEqual(['new'])
  })

  test('is rebuilt past a CDN that still holds the old start', async () => {
    const { openLive, stream, proxy } = await setUp(LONG)
    const db = await openLive()
    const headers = { 'stream-next-offset': db.offset, 'stream-up-to-date': 'true' }
    const cachedUrl = proxy.requests[0].url
    proxy.rule(({ url }) => url === cachedUrl, faults.respond(200, { headers, body: JSON.stringify(LONG) }))
    db.pause()
    await recreate(stream, [note('new')])
    db.resume()
    await shows(db, ['new'])
  })

  test('an offset that keeps going back causes no hot loop', async () => {
    const { open, proxy } = await setUp()
    const headers = { 'stream-next-offset': '0', 'stream-up-to-date': 'true' }
    proxy.rule(({ query }) => query.offset !== '-1', faults.respond(200, { headers, body: '[]' }))
    const db = open({ live: 'long-poll', streamOptions: { backoffOptions: undefined } })
    await db.preload()
    await until(() => errorsOf(db).length === 4)
    expect(gapsOf(proxy.requests.filter(isFrom('-1')))[3]).toBeGreaterThan(490)
    expect(errorsOf(db)[0].message).toContain('keeps going back')
  })
})

describe('a rebuild', () => {
  test('keeps old rows and unsent writes through a fault, and swaps once', async () => {
    const { openLive, proxy, stream, server } = await setUp()
    const db = await openLive()
    const blocked = proxy.rule(isAppend, faults.respond(503))
    const write = db.write((tx) => tx.notes.insert({ id: 'mine', text: 'unsent' }))
    const seen = watchKeys(db)
    db.pause()
    await recreate(stream, [note('x', 'longer than the old stream')])
    const secondPage = faults.hold()
    proxy.once(isFrom(await stream.tail()), faults.reset())
    proxy.rule(isFrom(await stream.tail()), secondPage)
    proxy.rule(isCatchUp, faults.paged(server))
    await stream.append(note('y'))
    const done = db.resync()
    db.resume()
    await until(() => secondPage.held.length)
    expect(db.status).toMatchObject({ ready: true, upToDate: false, pendingWrites: 1 })
    secondPage.release()
    await done
    expect(seen).toEqual(['a,mine', 'mine,x,y'])
    blocked.remove()
    await write.confirmed
    expect((await stream.read()).map(({ key }) => key)).toEqual(['x', 'y', 'mine'])
  })

  test('by resync() goes on after a pause', async () => {
    const { openLive, proxy } = await setUp()
    const db = await openLive()
    const rule = proxy.once(isFrom('-1'), faults.hang())
    const done = db.resync()
    await until(() => rule.hits)
    db.pause()
    db.resume()
    await done
    expect(proxy.requests.filter(isFrom('-1'))).toHaveLength(3)
  })
})

describe('loadSnapshot', () => {
  test('stands in for the start, once, and is not decoded', async () => {
    const { open, proxy, stream } = await setUp()
    const offset = await stream.tail()
    await stream.append({ wrapped: note('b') })
    const loadSnapshot = vi.fn(async () => ({ events: [note('s')], offset }))
    const options = { loadSnapshot, decode: ({ wrapped }) => wrapped, storage: memoryStorage('snapshot') }
    const db = open(options)
    const seen = watchKeys(db)
    await db.preload()
    expect(seen).toEqual(['', 'b,s'])
    await db.close()
    await open(options).sync()
    expect(loadSnapshot).toHaveBeenCalledOnce()
    expect(proxy.requests.filter(isFrom('-1'))).toEqual([])
  })

  test('may give the offset "now", or no events', async () => {
    const { openLive, stream } = await setUp()
    const db = await openLive({ loadSnapshot: async () => ({ events: [], offset: 'now' }) })
    await stream.append(note('b'))
    await shows(db, ['b'])
  })

  test.each([
    ['throws', () => JSON.parse('oops'), 'callback-failed'],
    ['gives the wrong shape', async () => [], 'callback-failed'],
    ['hangs', () => new Promise(() => {}), 'timeout'],
  ])('is tried again when it %s', async (_name, first, code) => {
    const { open, stream } = await setUp()
    const loadSnapshot = vi.fn(async () => ({ events: [note('s')], offset: await stream.tail() }))
    loadSnapshot.mockImplementationOnce(first)
    const db = open({ loadSnapshot, timeouts: { idleMs: 500 } })
    await db.preload()
    expect(keysOf(db)).toEqual(['s'])
    expect(codesOf(db)).toEqual([code])
    expect(loadSnapshot.mock.calls[0][0].signal.aborted).toBe(true)
  })

  test('is not shown when its offset lies beyond the tail', async () => {
    const { open } = await setUp()
    const offset = '0000000000000000_0000000000009999'
    const db = open({ loadSnapshot: async () => ({ events: [note('s')], offset }) })
    db.preload().catch(() => {})
    await until(() => db.status.error?.code === 'bad-response')
    expect(keysOf(db)).toEqual([])
  })
})
