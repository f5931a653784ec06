import { once } from 'node:events'
import { buffer } from 'node:stream/consumers'
import { describe, expect, test } from 'vitest'
import {
  errorsOf,
  faults,
  isCatchUp,
  isLive,
  isLongPoll,
  isSse,
  isStreamCheck,
  sleep,
  until,
} from '../support'
import { isFrom, keysOf, note, setUp, shows, watchStatus } from './harness'

describe('catching up', () => {
  test('creating a database makes no request', async () => {
    const { open, proxy } = await setUp()
    const db = open()
    expect(db.stream.url).toContain('/v1/stream/')
    await sleep(100)
    expect(proxy.requests).toEqual([])
    expect(db.offset).toBe('-1')
    expect(db.status).toMatchObject({ connection: 'idle', ready: false, upToDate: false, persistent: false })
  })

  test('takes one plain request, then one SSE request from its offset', async () => {
    const { open, proxy, stream, listening } = await setUp()
    const db = open()
    const seen = watchStatus(db)
    await Promise.all([db.preload(), db.preload()])
    await listening()
    const tail = await stream.tail()
    expect(proxy.requests.map(({ query }) => query)).toEqual([
      { offset: '-1' },
      { offset: tail, live: 'sse' },
    ])
    expect(db.offset).toBe(tail)
    expect(seen).toEqual(['idle', 'connecting', 'live'])
    expect(db.status).toMatchObject({ transport: 'sse', ready: true, upToDate: true, error: undefined })
    expect(db.status.lastSyncedAt).toBeLessThanOrEqual(Date.now())
    expect(Object.isFrozen(db.status)).toBe(true)
  })

  test('goes page after page, and is not ready before the last', async () => {
    const { open, proxy, stream, server } = await setUp()
    const offsets = ['-1', await stream.tail(), await stream.append(note('b'))]
    await stream.append(note('c'))
    const lastPage = faults.hold()
    proxy.rule(isFrom(offsets[2]), lastPage)
    proxy.rule(isCatchUp, faults.paged(server))
    const db = open()
    const loaded = db.preload()
    await until(() => lastPage.held.length)
    expect(db.status).toMatchObject({ connection: 'connecting', ready: false, upToDate: false })
    lastPage.release()
    await loaded
    expect(keysOf(db)).toEqual(['a', 'b', 'c'])
    expect(proxy.requests.filter(isCatchUp).map(({ query }) => query.offset)).toEqual(offsets)
    expect(db.status.progress.events).toBe(3)
  })

  test('progress does not count a page that failed', async () => {
    const events = Array.from({ length: 50 }, (_, index) => note(`n${index}`))
    const { open, proxy, stream } = await setUp(events)
    proxy.once(isCatchUp, faults.cutBody(2000))
    const db = open()
    await db.preload()
    expect(db.status.progress).toEqual({ events: 50, bytes: JSON.stringify(await stream.read()).length })
  })

  test('progress shows all that came before a download stalled', async () => {
    const { open, proxy } = await setUp(Array.from({ length: 50 }, (_, index) => note(`n${index}`)))
    async function* stalling(chunks, { signal }) {
      const body = await buffer(chunks)
      yield body.subarray(0, 1000)
      await sleep(20)
      yield body.subarray(1000, 2000)
      await once(signal, 'abort')
    }
    proxy.once(isCatchUp, faults.mapBody(stalling))
    const db = open()
    db.subscribeStatus(() => {})
    await expect.poll(() => db.status.progress.bytes).toBe(2000)
  })

  test('an empty stream is ready, and then live', async () => {
    const { openLive, stream } = await setUp([])
    const db = await openLive()
    await stream.append(note('a'))
    await shows(db, ['a'])
  })
})

describe('live', () => {
  test.each([
    [true, 'sse'],
    ['sse', 'sse'],
    ['long-poll', 'long-poll'],
  ])('live: %s follows over %s, and echoes the cursor', async (live, transport) => {
    const { openLive, proxy, stream, listening } = await setUp()
    proxy.rule(isLongPoll, faults.rewriteHeaders({ 'stream-cursor': '777' }))
    const setCursor = (text) => text.replace(/"streamCursor":"\d+"/, '"streamCursor":"777"')
    proxy.rule(isSse, faults.transformBody(setCursor))
    const db = await openLive({ live })
    const offset = await stream.append(note('b'))
    await shows(db, ['a', 'b'])
    proxy.endOpen(isSse)
    expect((await listening(2)).query).toEqual({ offset, live: transport, cursor: '777' })
    expect(db.status.transport).toBe(transport)
    expect(db.offset).toBe(offset)
  })

  test('a long-poll that times out is no error', async () => {
    const { openLive, proxy, stream } = await setUp(undefined, { longPollTimeout: 100 })
    const db = await openLive({ live: 'long-poll' })
    const seen = watchStatus(db)
    await until(() => proxy.requests.filter(({ status }) => status === 204).length >= 2)
    await stream.append(note('b'))
    await shows(db, ['a', 'b'])
    expect(seen).toEqual(['live'])
    expect(errorsOf(db)).toEqual([])
  })

  test('live: false catches up, stops, and reads again on sync()', async () => {
    const { open, proxy, stream } = await setUp()
    const db = open({ live: false })
    await db.preload()
    await stream.append(note('b'))
    await sleep(200)
    expect(proxy.requests).toHaveLength(1)
    expect(db.status).toMatchObject({ connection: 'idle', transport: undefined, ready: true })
    await db.sync()
    expect(keysOf(db)).toEqual(['a', 'b'])
    expect(proxy.requests.filter(isLive)).toEqual([])
  })
})

describe('a closed stream', () => {
  test.each(['sse', 'long-poll'])('ends a read over %s, with its last rows', async (live) => {
    const { openLive, proxy, stream } = await setUp()
    const db = await openLive({ live })
    await stream.append(note('b'))
    await stream.close()
    await until(() => db.status.connection === 'ended' && !proxy.open().length)
    const count = proxy.requests.length
    await db.sync()
    db.pause()
    db.resume()
    await sleep(200)
    expect(keysOf(db)).toEqual(['a', 'b'])
    expect(db.status).toMatchObject({ connection: 'ended', upToDate: true, transport: undefined })
    // sync() and resume() each ask whether the URL still leads to this stream.
    expect(proxy.requests.slice(count).map(isStreamCheck)).toEqual([true, true])
    expect(errorsOf(db)).toEqual([])
  })

  test('takes one request, and resync() reads it again', async () => {
    const { open, proxy, stream } = await setUp()
    await stream.close()
    const db = open()
    await db.preload()
    await until(() => db.status.connection === 'ended')
    expect(proxy.requests).toHaveLength(1)
    await stream.delete()
    await stream.create()
    await stream.append(note('new'))
    await db.resync()
    expect(keysOf(db)).toEqual(['new'])
    expect(db.status.connection).toBe('live')
  })
})

describe('preload and sync', () => {
  test('sync() covers the stream as it stood at the call, behind a silent connection', async () => {
    const { openLive, proxy, stream } = await setUp()
    const db = await openLive()
    const seen = watchStatus(db)
    proxy.silenceOpen()
    await stream.append(note('b'))
    await db.sync()
    expect(keysOf(db)).toEqual(['a', 'b'])
    expect(seen).toEqual(['live'])
  })

  test('sync() is not served by a reply that was made before the call', async () => {
    const { open, proxy, stream } = await setUp()
    const early = faults.hold({ reply: true })
    proxy.once(isCatchUp, early)
    proxy.rule(isLive, faults.hang())
    const db = open()
    void db.preload()
    await until(() => early.held.length)
    await stream.append(note('b'))
    const synced = db.sync()
    early.release()
    await synced
    expect(keysOf(db)).toEqual(['a', 'b'])
  })

  test('many calls of sync() share their requests', async () => {
    const { openLive, proxy } = await setUp()
    const db = await openLive()
    await Promise.all(Array.from({ length: 50 }, () => db.sync()))
    expect(proxy.requests.filter(isCatchUp)).toHaveLength(2)
  })

  test.each(['preload', 'sync'])(
    '%s() waits through an outage, with the reason in status',
    async (method) => {
      const { open, proxy } = await setUp()
      await proxy.down()
      const db = open()
      const waiting = db[method]()
      await until(() => db.status.connection === 'offline')
      expect(db.status).toMatchObject({ ready: false, upToDate: false, error: { code: 'network' } })
      await proxy.up()
      await waiting
      expect(keysOf(db)).toEqual(['a'])
      expect(db.status).toMatchObject({ connection: 'live', error: undefined })
    },
  )

  test.each(['preload', 'sync'])('%s() rejects on its signal, and the read goes on', async (method) => {
    const { open, proxy } = await setUp()
    const gate = faults.hold()
    proxy.rule(isCatchUp, gate)
    const db = open()
    const controller = new AbortController()
    const waiting = db[method]({ signal: controller.signal })
    controller.abort(new Error('enough'))
    await expect(waiting).rejects.toThrow('enough')
    gate.release()
    await shows(db, ['a'])
  })
})

describe('close', () => {
  test('rejects every wait, and drops the request in flight', async () => {
    const { open, proxy } = await setUp()
    proxy.rule(isCatchUp, faults.hang())
    const db = open()
    const waits = Promise.allSettled([db.preload(), db.sync(), db.resync(), db.utils.awaitTxId('t')])
    await until(() => proxy.open().length)
    const closed = db.close()
    expect(db.status.connection).toBe('closed')
    await closed
    expect((await waits).map(({ reason }) => reason.code)).toEqual(Array(4).fill('closed'))
    await expect(db.preload()).rejects.toMatchObject({ code: 'closed' })
    await until(() => !proxy.open().length)
    expect(errorsOf(db)).toEqual([])
  })

  test('ends the retries', async () => {
    const { open, url } = await setUp()
    let calls = 0
    const db = open({ streamOptions: { url, fetch: () => Promise.reject(new Error(`down ${++calls}`)) } })
    db.preload().catch(() => {})
    await until(() => calls >= 2)
    await db.close()
    const before = calls
    await sleep(300)
    expect(calls).toBe(before)
  })

  test('follows streamOptions.signal', async () => {
    const { openLive, proxy } = await setUp()
    const controller = new AbortController()
    const db = await openLive({ streamOptions: { signal: controller.signal } })
    controller.abort()
    expect(db.status.connection).toBe('closed')
    await until(() => !proxy.open().length)
  })
})

describe('pause and resume', () => {
  test('a paused database holds no connection, and goes on from its offset', async () => {
    const { openLive, proxy, stream } = await setUp()
    const db = await openLive()
    const { offset } = db
    db.pause()
    expect(db.status).toMatchObject({ connection: 'paused', upToDate: false, transport: undefined })
    await until(() => !proxy.open().length)
    await stream.append(note('b'))
    const synced = db.sync()
    await sleep(200)
    expect(proxy.requests).toHaveLength(2)
    db.resume()
    await synced
    expect(keysOf(db)).toEqual(['a', 'b'])
    expect(proxy.requests[2].query.offset).toBe(offset)
    expect(errorsOf(db)).toEqual([])
  })

  test('many switches during an outage leave one connection', async () => {
    const { openLive, proxy, stream } = await setUp()
    const db = await openLive()
    await proxy.down()
    for (let round = 0; round < 10; round++) {
      db.pause()
      await sleep(round % 3)
      db.resume()
      await sleep(round % 4)
    }
    await stream.append(note('b'))
    await proxy.up()
    await shows(db, ['a', 'b'])
    await expect.poll(() => proxy.open().map(({ query }) => query.live)).toEqual(['sse'])
  })
})
