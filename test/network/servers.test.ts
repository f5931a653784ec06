// What real servers and proxies do, each played by a proxy rule in front of @durable-streams/server.
import { createGzip } from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { memoryStorage } from 'streamdb/testing'
import {
  anyRequest,
  errorsOf,
  faults,
  isAppend,
  isCatchUp,
  isLongPoll,
  isRead,
  isStreamCheck,
  isSse,
  until,
} from '../support'
import {
  codesOf,
  control,
  isFrom,
  keysOf,
  note,
  setUp,
  shiftableClock,
  shows,
  watchKeys,
  watchStatus,
} from './harness'

const LONG = [note('a'), note('old', 'x'.repeat(500))]
const isHead = ({ method }) => method === 'HEAD'
const insert = (db, id) => db.write((tx) => tx.notes.insert({ id, text: id }))

async function recreate(stream, events) {
  await stream.delete()
  await stream.create()
  await stream.append(events)
}

describe('our offset gets 410, and -1 gives only the recent events (AnyCable, Streamkeeper)', () => {
  /** A device reads a and b. While it is away, `missed` comes and expires with them, and `recent` follows. */
  async function afterExpiry(recent, { dropsStart = true, pages = false } = {}) {
    const { open, stream, proxy, server } = await setUp([note('a'), note('b')])
    const storage = memoryStorage(stream.path)
    const before = open({ storage })
    await before.preload()
    await before.close()
    const oldest = await stream.append(note('missed'))
    for (const event of recent) await stream.append(event)
    proxy.rule(isFrom(before.offset), faults.respond(410))
    if (dropsStart) {
      proxy.rule(isFrom('-1'), (request, next) =>
        next({ ...request, url: `${request.path}?offset=${oldest}`, query: { offset: oldest } }),
      )
    }
    if (pages) proxy.rule(isCatchUp, faults.paged(server))
    const db = open({ storage })
    await db.preload()
    return { db, stream, proxy, seen: watchKeys(db) }
  }

  test.each([
    ['fewer events than we had read', [note('c')], false],
    ['more events than we had read', [note('c'), note('d'), note('e')], false],
    ['events on all our rows', [note('a', 'new'), note('b', 'new')], false],
    ['our last event again, in another place', [note('b'), note('c')], false],
    ['several pages', [note('c'), note('d'), note('e')], true],
    ['nothing', [], false],
  ])('where it gives %s, the rows stay until resync() accepts what remains', async (_name, recent, pages) => {
    const { db, stream, proxy, seen } = await afterExpiry(recent, { pages })
    await until(() => db.status.error?.code === 'history-lost')
    const errors = watchStatus(db, ({ connection, error }) => `${connection} ${error?.message}`)
    await until(() => proxy.requests.filter(isFrom('-1')).length > 3)
    expect(errors).toEqual([expect.stringMatching(/^error .*resync\(\)/)])
    expect([seen, codesOf(db)]).toEqual([['a,b'], ['history-lost']])

    await db.resync()
    const remaining = recent.map(({ key }) => key)
    expect(keysOf(db)).toEqual(remaining)
    expect(db.status).toMatchObject({ connection: 'live', error: undefined })
    await stream.append(note('z'))
    await shows(db, [...remaining, 'z'])
  })

  test.each([
    ['a reset', [control('reset'), note('c')]],
    ['a snapshot', [control('snapshot-start'), note('c'), control('snapshot-end')]],
  ])('a reading that has %s is whole', async (_name, recent) => {
    const { db } = await afterExpiry(recent)
    await shows(db, ['c'])
    expect(errorsOf(db)).toEqual([])
  })

  test('so is one that repeats what an earlier start had read', async () => {
    const { db } = await afterExpiry([note('c')], { dropsStart: false })
    await shows(db, ['a', 'b', 'c', 'missed'])
    expect(errorsOf(db)).toEqual([])
  })
})

describe('our offset gets 500 (the Caddy server, after a re-creation)', () => {
  test('while the stream answers, the rows are rebuilt, and a pending write is confirmed', async () => {
    const { openLive, stream, proxy } = await setUp()
    const db = await openLive()
    db.pause()
    proxy.rule(isFrom(db.offset), faults.respond(500))
    await recreate(stream, [note('new', 'x'.repeat(500))])
    const write = insert(db, 'mine')
    db.resume()
    await write.confirmed
    await shows(db, ['mine', 'new'])
    await expect.poll(() => db.status).toMatchObject({ connection: 'live', error: undefined })
    expect(await stream.read()).toHaveLength(2)
  })

  test.each([
    ['of everything', 500, anyRequest],
    ['of reads', 500, isRead],
    ['with 503 for our offset alone', 503, ({ query }) => query.offset !== 'now'],
  ])('an outage %s starts no rebuild, whenever it ends', async (_name, status, match) => {
    const { openLive, stream, proxy } = await setUp()
    const db = await openLive()
    for (let times = 1; times <= 8; times++) {
      const outage = proxy.rule(match, faults.respond(status), { times })
      await stream.append(note(`n${times}`))
      await db.sync()
      outage.remove()
    }
    expect(keysOf(db)).toHaveLength(9)
    expect(proxy.requests.filter(isFrom('-1'))).toHaveLength(1)
  })
})

describe('an offset past the tail is echoed (the Rust server)', () => {
  /** The start has expired, so there is nothing to take a sample of. */
  function fromSnapshot(stream, proxy) {
    proxy.rule(isStreamCheck, faults.respond(410))
    return { loadSnapshot: async () => ({ events: await stream.read(), offset: await stream.tail() }) }
  }

  async function echoing(optionsFor) {
    const world = await setUp(LONG)
    const { proxy, stream } = world
    proxy.rule(
      (request) => isRead(request) && /^\d/.test(request.query.offset),
      async (request, next) => {
        const { offset, live } = request.query
        if (offset <= (await stream.tail())) return next()
        const headers = { 'stream-next-offset': offset, 'stream-up-to-date': 'true' }
        if (live !== 'sse') return faults.respond(200, { headers, body: '[]' })(request)
        return faults.transformBody(() => `event: control\ndata: {"streamNextOffset":"${offset}"}\n\n`)(
          request,
          next,
        )
      },
    )
    return { ...world, db: await world.openLive(optionsFor?.(stream, proxy)) }
  }

  test.each([
    ['resume()', ({ db }) => (db.pause(), db.resume())],
    ['a broken connection', ({ proxy }) => proxy.resetOpen()],
    ["the server's routine end of SSE", ({ proxy }) => proxy.endOpen()],
    ['sync()', ({ db }) => db.sync()],
  ])('a shorter re-creation is noticed after %s', async (_name, reconnect) => {
    const world = await echoing()
    world.proxy.silenceOpen()
    await recreate(world.stream, [note('new')])
    await reconnect(world)
    await shows(world.db, ['new'])
    expect(world.proxy.requests.filter(isHead)).toEqual([])
  })

  test('a shorter re-creation is noticed by a HEAD request, where no batch has been read', async () => {
    const { db, stream, proxy } = await echoing(fromSnapshot)
    proxy.silenceOpen()
    await recreate(stream, [note('new')])
    await db.sync()
    expect(keysOf(db)).toEqual(['new'])
    expect(proxy.requests.filter(isHead)).toHaveLength(1)
  })

  test('a reconnect costs one check', async () => {
    const { db, proxy, stream, listening } = await echoing()
    async function reconnect(meanwhile) {
      db.pause()
      await meanwhile?.()
      const count = proxy.requests.length
      db.resume()
      await listening(count)
      return proxy.requests
        .slice(count)
        .map((each) => each.query.live ?? (isStreamCheck(each) ? 'check' : each.method))
    }
    expect(await reconnect()).toEqual(['GET', 'check', 'sse'])
    expect(await reconnect(() => stream.append(note('b')))).toEqual(['GET', 'check', 'sse'])
  })

  test.each([
    ['is refused', faults.respond(405)],
    ['hangs', faults.hang()],
    ['knows no tail', faults.respond(200, { headers: { 'stream-next-offset': '0' } })],
  ])('a HEAD request that %s changes nothing', async (_name, fault) => {
    const { db, proxy } = await echoing(fromSnapshot)
    const rule = proxy.rule(isHead, fault)
    const count = proxy.requests.length
    await db.sync()
    expect([rule.hits, errorsOf(db), proxy.requests.slice(count).filter(isCatchUp).length]).toEqual([
      1,
      [],
      1,
    ])
  })
})

describe('a proxy holds SSE back', () => {
  /** As Next.js does in `rewrites`: the compressor waits for more than a few events hold. */
  async function gzip(_request, next) {
    const reply = await next()
    return {
      ...reply,
      headers: { ...reply.headers, 'content-encoding': 'gzip' },
      body: reply.body.pipe(createGzip()),
    }
  }

  test.each([
    ['by buffering it', faults.bufferBody()],
    ['by buffering its headers too', faults.bufferBody({ headers: true })],
    ['by compressing it', gzip],
  ])('%s, and no try at SSE makes a row wait for its deadline', async (_name, fault) => {
    const skip = shiftableClock()
    const { open, proxy, stream } = await setUp([])
    const rule = proxy.rule(isSse, fault)
    // No deadline can come in this test's time, so only the poll beside SSE can bring the rows.
    const db = open({ timeouts: { sseProbeMs: 600_000, idleMs: 600_000 } })
    await db.preload()
    let rows = 0
    async function publish() {
      await stream.append(note(`n${++rows}`))
      await until(() => keysOf(db).length === rows)
    }
    for (let tries = 1; tries <= 3; tries++) {
      await until(() => rule.hits === tries)
      await publish()
      await until(() => proxy.open(isLongPoll).some(({ query }) => query.offset === db.offset))
      expect(db.status).toMatchObject({ connection: 'live', transport: 'long-poll' })
      skip(600_000)
      if (tries === 3) rule.remove()
      await publish()
    }
    await until(() => db.status.transport === 'sse' && !proxy.open(isLongPoll).length)
    expect(errorsOf(db)).toEqual([])
  })

  test('SSE that is only slow to begin is kept, and no event comes twice', async () => {
    const { open, proxy, stream } = await setUp([])
    const late = faults.hold()
    proxy.once(isSse, late)
    const events = []
    const db = open({ onEvent: ({ key }) => events.push(key) })
    await db.preload()
    await until(() => proxy.open(isLongPoll).length)
    late.release()
    await until(() => !proxy.open(isLongPoll).length)
    await stream.append(note('b'))
    await shows(db, ['b'])
    expect([db.status.transport, events]).toEqual(['sse', ['b']])
  })
})

describe('a server that ignores Producer-* (Streamkeeper)', () => {
  test.each([
    ['is named once', true, ['no-deduplication']],
    ['is not suspected where they work', false, []],
  ])('%s', async (_name, ignores, codes) => {
    const { openLive, proxy } = await setUp()
    const isKept = ([name]) => !ignores || !name.startsWith('producer-')
    proxy.rule(isAppend, (request, next) =>
      next({ ...request, headers: Object.fromEntries(Object.entries(request.headers).filter(isKept)) }),
    )
    const db = await openLive()
    for (const id of ['b', 'c', 'd']) await insert(db, id).confirmed
    await db.sync()
    expect(errorsOf(db).map(({ code }) => code)).toEqual(codes)
    expect(db.status.error).toBeUndefined()
  })
})

test('a 410 for everything (a deleted stream that has forks) names both causes', async () => {
  const { openLive, proxy } = await setUp()
  const db = await openLive()
  proxy.rule(anyRequest, faults.respond(410))
  proxy.resetOpen()
  await until(() => db.status.error?.code === 'history-lost')
  expect(db.status.error.message).toMatch(/deleted.*expired.*loadSnapshot/)
  expect(keysOf(db)).toEqual(['a'])
})
