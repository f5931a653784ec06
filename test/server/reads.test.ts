import { DurableStream, stream as readStream } from '@durable-streams/client'
import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test, vi } from 'vitest'
import { faults, isLive, isRead, until } from '../support'
import { state } from './support/app.mjs'
import { call, insert, issue, readRequest, rowsOn, setUp, upstreamOf } from './support/world'

const readsFromStart = ({ requests }) => requests.filter(({ query }) => query.offset === '-1').length
const retitle = (id, title) => state.issues.update({ value: issue(id, { title }) })
const keysOf = ({ events }) => events.map(({ key }) => key)

describe('a read', () => {
  test.each(['sse', 'long-poll'] as const)(
    'can be followed by the protocol’s own client, over %s',
    async (live) => {
      const { instance, stream } = await setUp([insert('a')])
      const { front } = await instance({ limits: { liveMs: 100 } }).listen()
      const options = { url: front.url, headers: { 'x-user': 'guest' } }
      expect(upstreamOf((await new DurableStream(options).head()).offset)).toBe(await stream.tail())
      const keys: string[] = []
      const reply = await readStream<any>({ ...options, live, sseResilience: { minConnectionDuration: 0 } })
      const stop = reply.subscribeJson(({ items }) => void keys.push(...items.map(({ key }) => key)))
      await until(() => front.requests.filter(isLive).length >= 3)
      await stream.append(insert('b'))
      await expect.poll(() => keys).toEqual(['a', 'b'])
      stop()
    },
  )

  test('that is live ends within a minute by default', async () => {
    const { instance } = await setUp()
    const { handle } = instance()
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date'] })
    try {
      const text = (await handle(readRequest('offset=now&live=sse'))).text()
      await vi.advanceTimersByTimeAsync(59_000)
      await expect(text).resolves.toEqual(expect.any(String))
    } finally {
      vi.useRealTimers()
    }
  })

  test('that is due to end finishes its batch first', async () => {
    const { instance } = await setUp(
      ['a', 'b', 'c'].map((id) => insert(id, { labels: ['x'.repeat(70_000)] })),
    )
    const { handle } = instance({ limits: { liveMs: 50 } })
    const slow = await handle(readRequest('offset=-1&live=sse'))
    await (await handle(readRequest('offset=now&live=sse'))).text()
    expect(await slow.text()).toMatch(/^(event: data\n.*\n\n){3}event: control\n.*\n\n$/)
  })

  test('over SSE tells proxies neither to buffer nor to compress it', async () => {
    const { instance, upstream } = await setUp()
    const { headers, body } = await instance().handle(readRequest('offset=-1&live=sse'))
    expect(Object.fromEntries(headers)).toMatchObject({
      'x-accel-buffering': 'no',
      'cache-control': 'no-store, no-transform',
    })
    await body!.cancel()
    await until(() => !upstream.open().length)
  })

  test.each(['sse', 'long-poll'])(
    'over %s shares one upstream request, which ends when the last client leaves, or at close',
    async (live) => {
      const { instance, upstream, errors } = await setUp()
      const { handle, listen } = instance()
      const { front } = await listen()
      const leave = new AbortController()
      const read = (signal?) =>
        fetch(`${front.url}?offset=now&live=${live}`, { headers: { 'x-user': 'ann' }, signal })
      const leaving = Promise.allSettled([read(leave.signal), read(leave.signal)])
      await until(() => front.open(isLive).length === 2 && upstream.open(isLive).length)
      expect(upstream.requests.filter(isLive)).toHaveLength(1)
      leave.abort()
      await leaving
      await until(() => !upstream.open().length)
      const reads = Promise.allSettled([read()])
      await until(() => upstream.open(isLive).length === 1)
      await handle.close()
      await until(() => !upstream.open().length)
      await reads
      expect(errors).toEqual([])
    },
  )

  test('that the stream server compressed arrives plain, and one that broke off is not taken for whole', async () => {
    const events = Array.from({ length: 100 }, (_, index) => insert(`${index}`))
    const { instance, stream, upstream } = await setUp(events)
    const direct = await instance({ authorize: () => ({ stream: stream.url, user: 'ann' }) }).handle(
      readRequest('offset=-1'),
    )
    expect([direct.headers.get('content-encoding'), await direct.json()]).toMatchObject([null, events])
    upstream.rule(isRead, faults.cutBody(100))
    expect((await instance().handle(readRequest('offset=-1'))).status).toBe(502)
  })

  test('creates a missing stream only with create, and has a client that read the old one start again', async () => {
    const { instance, stream, url } = await setUp([insert('a')])
    const { offset } = await instance().handle.snapshot(url)
    const read = (options, query) => instance(options).handle(readRequest(query))
    for (const start of ['offset=-1', 'offset=snapshot']) {
      await stream.delete()
      expect((await read({}, start)).status).toBe(404)
      expect((await read({ create: true }, start)).status).toBe(200)
      expect((await read({ create: true }, `offset=${offset}`)).headers.get('stream-next-offset')).toBe('0')
    }
  })
})

describe('a snapshot', () => {
  test('holds the rows and not their history, in the order in which they were made', async () => {
    const note = {
      type: 'note',
      key: 'n',
      value: { text: 'of a later release' },
      headers: { operation: 'insert' },
    }
    const raced = {
      ...retitle('z', 'Stale'),
      headers: { operation: 'update', edits: [{ path: ['votes'], add: 2 }] },
    }
    const { instance, url, stream, upstream, server } = await setUp([insert('z'), note, insert('gone')])
    await stream.append(insert('a'), raced, state.issues.delete({ key: 'gone' }))
    upstream.rule(isRead, faults.paged(server))
    const { handle, push } = instance()
    await push([call('nothing')], { user: 'bob' })
    const expected = {
      events: [insert('z', { votes: 2 }), note, insert('a')],
      offset: expect.stringContaining(`${await stream.tail()}~`),
    }
    expect(await handle.snapshot(url)).toEqual(expected)
    const response = await handle(readRequest('offset=snapshot'))
    expect({ events: await response.json(), offset: response.headers.get('stream-next-offset') }).toEqual(
      expected,
    )
  })

  test.each([0, 500, 1001])('of %i rows is whole', async (length) => {
    const events = Array.from({ length }, (_, index) => insert(`${index}`))
    const { instance } = await setUp(events)
    expect(await (await instance().handle(readRequest('offset=snapshot'))).json()).toEqual(events)
  })

  test.each([
    ['shorter', ['x']],
    ['longer', ['v', 'w', 'x', 'y', 'z']],
  ])('follows a stream that was made again, %s', async (_, ids) => {
    const { instance, url, stream } = await setUp([insert('a')])
    const { handle, push } = instance()
    await handle.snapshot(url)
    await stream.append(insert('b'))
    await handle.snapshot(url)
    await stream.delete()
    await stream.create()
    for (const id of ids) await stream.append(insert(id))
    expect(keysOf(await handle.snapshot(url))).toEqual(ids)
    expect((await push([call('open', { id: 'a', title: 'a' })])).refused).toEqual([])
  })
})

describe('a stream in memory', () => {
  test('is read once, and dropped when it is idle', async () => {
    const { instance, url, upstream } = await setUp([insert('a')])
    const kept = instance().handle
    for (let count = 0; count < 3; count++) await kept.snapshot(url)
    expect(readsFromStart(upstream)).toBe(1)
    const { handle } = instance({ limits: { idleMs: 1 } })
    await handle.snapshot(url)
    await until(async () => (await handle.snapshot(url)) && readsFromStart(upstream) > 2)
  })

  test('comes back from storage with its rows and its record of pushes, and no history', async () => {
    const { instance, url, upstream, stream, errors } = await setUp(
      Array.from({ length: 1200 }, (_, index) => insert(`${index}`)),
    )
    const storage = memoryStorage()
    const first = instance({ storage })
    const writes = [call('count', 'n')]
    await first.push(writes, { id: 'p' })
    await first.push([call('nothing')])
    const before = await first.handle.snapshot(url)
    await first.handle.close()
    const second = instance({ storage })
    expect(await second.handle.snapshot(url)).toEqual(before)
    await second.push(writes, { id: 'p' })
    expect([readsFromStart(upstream), errors]).toEqual([1, []])
    expect((await rowsOn(stream, 'counter')).n.last).toBe(1)
  })

  test.each([
    ['is damaged', (tx) => tx.put('checkpoint/page/0000000000000000', 'x'), {}, ['storage-damaged']],
    ['lacks a page', (tx) => tx.delete('checkpoint/page/0000000000000000'), {}, ['storage-damaged']],
    ['has another version', () => {}, { version: 2 }, []],
    ['cannot be opened', () => {}, { open: () => Promise.reject(new Error('No.')) }, ['storage-failed']],
  ])('is read from the start where its checkpoint %s', async (_, spoil, change, codes) => {
    const { instance, url, upstream, errors } = await setUp([insert('a')])
    const storage = memoryStorage()
    const first = instance({ storage }).handle
    await first.snapshot(url)
    await first.close()
    const store = await storage.open(`${url}#server`, () => {})
    await store.transact(async (tx) => spoil(tx), { durable: false, signal: new AbortController().signal })
    expect(keysOf(await instance({ storage: { ...storage, ...change } }).handle.snapshot(url))).toEqual(['a'])
    expect([readsFromStart(upstream), [...new Set(errors.map(({ code }) => code))]]).toEqual([2, codes])
  })
})
