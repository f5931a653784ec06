import { describe, expect, test, vi } from 'vitest'
import { memoryStorage } from 'streamdb/testing'
import { errorsOf, faults, isCatchUp, isStreamCheck, openDB, until } from '../support'
import { startStandIn } from '../producers/stand-in'
import { isFrom, keysOf, note, QUICK, setUp, shows, state, watchKeys } from './harness'

const notes = (...keys) => keys.map((key) => note(key))
const many = (prefix, count) => Array.from({ length: count }, (_, index) => note(`${prefix}${index}`))

async function recreate(stream, appends) {
  await stream.delete()
  await stream.create()
  for (const events of appends) await stream.append(events)
}

/** What takes the place of a stream that holds a and b. */
const SUCCESSORS = [
  ['longer', [notes('x'), notes('y'), notes('z')]],
  ['longer, in one append', [notes('x', 'y', 'z')]],
  ['at the same length', [notes('x', 'y')]],
  ['at the same length, with the same last event', [notes('x', 'b')]],
  ['longer, with the same first event', [notes('a', 'y'), notes('z')]],
  ['longer, beginning with our last event', [notes('b'), notes('y'), notes('z')]],
]

describe.each(SUCCESSORS)('a stream that is re-created %s', (_name, appends) => {
  const keys = appends.flatMap((events) => events.map(({ key }) => key)).sort()

  test('replaces the rows of an earlier start, in one step', async () => {
    const { open, stream, proxy } = await setUp(notes('a', 'b'))
    const storage = memoryStorage(stream.path)
    const first = open({ storage })
    await first.preload()
    await first.close()
    await recreate(stream, appends)
    const second = open({ storage })
    const seen = watchKeys(second)
    await second.sync()
    expect(seen.filter(Boolean)).toEqual(['a,b', keys.join()])
    expect(errorsOf(second)).toEqual([])
    await second.close()
    await proxy.down()
    const third = open({ storage })
    await third.preload()
    expect(keysOf(third)).toEqual(keys)
  })

  test.each([
    ['loadSnapshot', 'next start'],
    ['loadSnapshot', 'same start'],
    ['initialSnapshot', 'next start'],
  ])('replaces rows that came only from %s, in the %s', async (option, when) => {
    const { open, stream } = await setUp(notes('a', 'b'))
    const storage = memoryStorage(stream.path)
    const take = async () => ({ events: await stream.read(), offset: await stream.tail() })
    const loadSnapshot = option === 'loadSnapshot' ? take : undefined
    let db = open({ storage, loadSnapshot, initialSnapshot: loadSnapshot ? undefined : await take() })
    await (loadSnapshot ? db.preload() : db.sync())
    await (when === 'next start' ? db.close() : db.pause())
    await recreate(stream, appends)
    if (when === 'next start') db = open({ storage, loadSnapshot })
    else db.resume()
    await db.sync()
    await shows(db, keys)
    expect(errorsOf(db)).toEqual([])
  })

  test.each([
    ['sse', 'a reset', ({ proxy }) => proxy.resetOpen()],
    ['sse', 'its routine end', ({ proxy }) => proxy.endOpen()],
    ['sse', 'sync()', ({ db }) => db.sync()],
    ['long-poll', 'a reset', ({ proxy }) => proxy.resetOpen()],
  ])('is noticed on %s after %s', async (live, _cause, reconnect) => {
    const { openLive, stream, proxy } = await setUp(notes('a', 'b'))
    const db = await openLive({ live })
    const seen = watchKeys(db)
    proxy.silenceOpen()
    await recreate(stream, appends)
    await reconnect({ db, proxy })
    await shows(db, keys)
    expect(seen).toEqual(['a,b', keys.join()])
  })
})

test('a stream that is re-created between two long-polls is noticed at its first news', async () => {
  const { openLive, stream, proxy } = await setUp(notes('a', 'b'), { longPollTimeout: 1100 })
  const db = await openLive({ live: 'long-poll' })
  const seen = watchKeys(db)
  const nextPoll = faults.hold()
  proxy.once(isFrom(db.offset), nextPoll)
  await until(() => nextPoll.held.length)
  await recreate(stream, [notes('x', 'y', 'z')])
  nextPoll.release()
  await shows(db, ['x', 'y', 'z'])
  expect(seen).toEqual(['a,b', 'x,y,z'])
})

describe('a query that picks another stream', () => {
  const byBoard = (streams) => (url, init) => {
    const { search, searchParams } = new URL(url)
    return fetch(streams[searchParams.get('board')].url + search, init)
  }

  test.each([
    ['longer', notes('x', 'y', 'z'), false],
    ['as long', notes('x', 'y'), false],
    ['chosen after the first was closed', notes('x', 'y', 'z'), true],
  ])('gives only its rows when it is %s', async (_name, events, isClosed) => {
    const { server, stream } = await setUp(notes('a', 'b'))
    const streams = { one: stream, two: await server.createStream(events) }
    if (isClosed) await stream.close()
    const storage = memoryStorage(stream.path)
    for (const [board, keys] of [
      ['one', ['a', 'b']],
      ['two', events.map(({ key }) => key)],
      ['one', ['a', 'b']],
    ]) {
      const db = openDB({
        state,
        storage,
        streamOptions: { url: `${server.url}/s?board=${board}`, fetch: byBoard(streams) },
      })
      await db.sync()
      expect(keysOf(db)).toEqual(keys)
      await db.close()
    }
  })

  test.each([
    ['another stream', 'board=two', { one: ['a'], two: ['x', 'y', 'new'] }, ['failed']],
    [
      'the same stream with a new token',
      'board=one&token=2',
      { one: ['a', 'old', 'new'], two: ['x', 'y'] },
      [],
    ],
  ])(
    'sends an unsent write only to its own stream, when the next start is on %s',
    async (_name, query, keys, states) => {
      const { server, stream } = await setUp()
      const streams = { one: stream, two: await server.createStream(notes('x', 'y')) }
      const storage = memoryStorage(stream.path)
      const open = (query) =>
        openDB({
          state,
          storage,
          streamOptions: { url: `${server.url}/s?${query}`, fetch: byBoard(streams) },
        })
      const first = open('board=one&token=1')
      await first.preload()
      first.pause()
      first.collections.notes.insert(note('old').value)
      await first.close()
      const offline = open(query)
      offline.pause()
      offline.collections.notes.insert(note('new').value)
      await offline.close()
      const second = open(query)
      await second.flush()
      const keysIn = async (board) => (await streams[board].read()).map(({ key }) => key)
      expect({ one: await keysIn('one'), two: await keysIn('two') }).toEqual(keys)
      expect(second.outbox.toArray.map(({ state }) => state)).toEqual(states)
    },
  )

  test.each([
    ['another stream', 'two', { one: ['a', 'b'], two: ['x', 'y', 'z'] }, ['failed']],
    ['the same stream with a new token', 'one', { one: ['a', 'b', 'old'], two: ['x', 'y', 'z'] }, []],
  ])('does so too when that start has a later initialSnapshot of %s', async (_name, board, keys, states) => {
    const { server, stream } = await setUp(notes('a'))
    const streams = { one: stream, two: await server.createStream(notes('x', 'y', 'z')) }
    const storage = memoryStorage(stream.path)
    const open = (query, options?) =>
      openDB({
        state,
        storage,
        streamOptions: { url: `${server.url}/s?${query}`, fetch: byBoard(streams) },
        ...options,
      })
    const first = open('board=one&token=1')
    await first.preload()
    first.pause()
    first.collections.notes.insert(note('old').value)
    await first.close()
    await stream.append(note('b'))
    const initialSnapshot = { events: await streams[board].read(), offset: await streams[board].tail() }
    const second = open(`board=${board}&token=2`, { initialSnapshot })
    await second.flush()
    const keysIn = async (board) => (await streams[board].read()).map(({ key }) => key)
    expect({ one: await keysIn('one'), two: await keysIn('two') }).toEqual(keys)
    expect([keysOf(second), second.outbox.toArray.map(({ state }) => state)]).toEqual([keys[board], states])
  })

  test.each(['with', 'without'])(
    'does not go on from an initialSnapshot whose page never reached its stream, %s one of its own',
    async (own) => {
      const { server, stream } = await setUp(notes('a'))
      const streams = { one: stream, two: await server.createStream(notes('x')) }
      await streams.two.append(note('y'))
      const storage = memoryStorage(stream.path)
      const open = async (board, hasSnapshot) =>
        openDB({
          state,
          storage,
          streamOptions: { url: `${server.url}/s?board=${board}`, fetch: byBoard(streams) },
          ...(hasSnapshot && {
            initialSnapshot: { events: await streams[board].read(), offset: await streams[board].tail() },
          }),
        })
      const first = await open('one', true)
      first.pause()
      first.collections.notes.insert(note('mine').value)
      await first.close()
      const second = await open('two', own === 'with')
      await second.sync()
      await second.flush()
      expect(keysOf(second)).toEqual(['x', 'y'])
      expect((await streams.two.read()).map(({ key }) => key)).toEqual(['x', 'y'])
    },
  )
})

test('a write that is failed because its stream was re-created as the token changed can be retried', async () => {
  const { open, stream, proxy } = await setUp(notes('a', 'b'))
  const storage = memoryStorage(stream.path)
  const start = (token) => open({ storage, streamOptions: { url: `${proxy.urlOf(stream)}?token=${token}` } })
  const first = start(1)
  await first.preload()
  first.pause()
  const { id } = first.write((tx) => tx.notes.insert(note('mine').value))
  await first.close()
  await recreate(stream, [notes('x')])
  const second = start(2)
  await second.flush()
  expect(second.outbox.get(id).state).toBe('failed')
  await second.outbox.utils.retry(id).confirmed
  expect(keysOf(second)).toEqual(['mine', 'x'])
})

describe('the check', () => {
  test('keeps an unsent write, and sends it to the new stream', async () => {
    const { openLive, stream } = await setUp()
    const db = await openLive()
    db.pause()
    const write = db.write((tx) => tx.notes.insert({ id: 'mine', text: 'unsent' }))
    await recreate(stream, [notes('x'), notes('y')])
    db.resume()
    await write.confirmed
    expect(keysOf(db)).toEqual(['mine', 'x', 'y'])
    expect((await stream.read()).map(({ key }) => key)).toEqual(['x', 'y', 'mine'])
  })

  test('reads only the last batch again, also in pages, and rebuilds nothing', async () => {
    const { openLive, stream, proxy, server } = await setUp(many('n', 500))
    const db = await openLive()
    const before = db.offset
    db.pause()
    for (const key of ['a', 'b']) await stream.append(note(key))
    db.resume()
    await db.sync()
    db.pause()
    await stream.append(note('c'))
    proxy.rule(isStreamCheck, faults.paged(server))
    const count = proxy.requests.length
    db.resume()
    await until(() => db.collections.notes.has('c'))
    const checks = proxy.requests.slice(count).filter(isStreamCheck)
    expect(checks.map(({ query }) => query.offset === before)).toEqual([true, false])
    expect(proxy.requests.filter(isFrom('-1'))).toHaveLength(1)
  })

  test('reads only the start of a long batch, which tells it from another', async () => {
    const { openLive, stream, proxy } = await setUp(many('n', 5000))
    const db = await openLive()
    const rule = proxy.rule(
      isStreamCheck,
      faults.mapBody(async function* (body) {
        let sent = 0
        for await (const chunk of body) if ((sent += chunk.length) < 200_000) yield chunk
        await new Promise(() => {})
      }),
    )
    await db.sync()
    expect([rule.hits, proxy.requests.filter(isFrom('-1')).length]).toEqual([1, 1])
    rule.remove()
    await recreate(stream, [many('m', 5000)])
    await db.sync()
    expect(keysOf(db)).toEqual(
      many('m', 5000)
        .map(({ key }) => key)
        .sort(),
    )
  })

  test('holds news back while it fails', async () => {
    const { openLive, stream, proxy } = await setUp()
    const db = await openLive()
    const seen = watchKeys(db)
    db.pause()
    await recreate(stream, [notes('x'), notes('y')])
    const rule = proxy.rule(isStreamCheck, faults.respond(503))
    db.resume()
    await until(() => rule.hits > 2)
    expect(db.status).toMatchObject({ upToDate: false, error: { status: 503 } })
    rule.remove()
    await shows(db, ['x', 'y'])
    expect(seen).toEqual(['a', 'x,y'])
  })

  test('goes on where the batch has expired', async () => {
    const { openLive, stream, proxy } = await setUp()
    const db = await openLive()
    proxy.rule(isStreamCheck, faults.respond(410))
    db.pause()
    await stream.append(note('b'))
    db.resume()
    await shows(db, ['a', 'b'])
    expect([errorsOf(db), proxy.requests.filter(isCatchUp).length]).toEqual([[], 2])
  })

  test('samples the start once after a snapshot, and loads no other for the same stream', async () => {
    const { open, stream, proxy } = await setUp(many('old', 5000))
    const [storage, offset] = [memoryStorage(stream.path), await stream.tail()]
    const loadSnapshot = vi.fn(async () => ({ events: notes('a'), offset }))
    for (const keys of [['a'], ['a'], ['a', 'b']]) {
      if (keys.length > 1) await stream.append(note('b'))
      const db = open({ storage, loadSnapshot, live: false })
      await db.sync()
      expect([keysOf(db), errorsOf(db)]).toEqual([keys, []])
      await db.close()
    }
    expect([loadSnapshot.mock.calls.length, proxy.requests.filter(isStreamCheck).length]).toEqual([1, 3])
  })

  test.each([
    ['refuses', () => faults.respond(403)],
    ['never gives', () => faults.hold()],
  ])('shows a snapshot where the server %s the start', async (_name, fault) => {
    const { open, stream, proxy } = await setUp()
    proxy.rule(isStreamCheck, fault())
    const db = open({ loadSnapshot: async () => ({ events: notes('a'), offset: await stream.tail() }) })
    await db.preload()
    await stream.append(note('b'))
    await shows(db, ['a', 'b'])
    expect(errorsOf(db)).toEqual([])
  })

  test.each([
    ['loadSnapshot', (snapshot) => ({ loadSnapshot: async () => snapshot() })],
    ['initialSnapshot', (snapshot) => ({ initialSnapshot: snapshot() })],
  ])('keeps the rows of %s where the server drops the start', async (_name, optionsFor) => {
    const offsetAt = (position) => `${position}::e`
    const server = await startStandIn({ path: '/s', offsetAt, api: undefined })
    const all = notes('a', 'b', 'c')
    server.append(...all)
    const db = openDB({
      state,
      live: false,
      streamOptions: { url: `${server.url}/s`, backoffOptions: QUICK },
      ...optionsFor(() => ({ events: [...all], offset: offsetAt(all.length) })),
    })
    await db.sync()
    all.push(note('d'))
    server.append(note('d'))
    server.expire(2)
    await db.sync()
    expect([keysOf(db), errorsOf(db)]).toEqual([['a', 'b', 'c', 'd'], []])
  })

  test('keeps those of a later initialSnapshot there, also with a new token', async () => {
    const offsetAt = (position) => `${position}::e`
    const server = await startStandIn({ path: '/s', offsetAt, api: undefined })
    const all = notes('a', 'b', 'c', 'd')
    const storage = memoryStorage(server.url)
    const open = (token, options?) =>
      openDB({
        state,
        storage,
        live: false,
        streamOptions: { url: `${server.url}/s?token=${token}`, backoffOptions: QUICK },
        ...options,
      })
    server.append(...all.slice(0, 2))
    const first = open(1)
    await first.sync()
    await first.close()
    server.append(...all.slice(2))
    server.expire(3)
    const second = open(2, { initialSnapshot: { events: all, offset: offsetAt(4) } })
    await second.sync()
    expect([keysOf(second), errorsOf(second)]).toEqual([['a', 'b', 'c', 'd'], []])
  })

  test.each([
    ['some', 2, notes('d')],
    ['all', 1, notes('d')],
    ['some', 2, []],
    ['all', 0, []],
  ])('keeps the rows where the server has dropped %s of the first batch', async (_name, kept, news) => {
    const options = { path: '/s', offsetAt: (position) => `${position}::e`, api: undefined }
    const server = await startStandIn(options)
    server.append(...notes('a', 'b', 'c'))
    const db = openDB({
      state,
      live: false,
      streamOptions: { url: `${server.url}/s`, backoffOptions: QUICK },
    })
    await db.preload()
    server.append(...news)
    server.expire(kept)
    await db.sync()
    expect(keysOf(db)).toEqual(['a', 'b', 'c', ...news.map(({ key }) => key)])
  })
})
