import { describe, expect, test, vi } from 'vitest'
import {
  anyRequest,
  errorsOf,
  faults,
  isCatchUp,
  isLive,
  isRead,
  isStreamCheck,
  onCleanup,
  sleep,
  until,
} from '../support'
import {
  codesOf,
  gapsOf,
  isFrom,
  JSON_TYPE,
  keysOf,
  note,
  setUp,
  shows,
  watchKeys,
  watchStatus,
} from './harness'

const NEVER = { initialDelay: 600_000, maxDelay: 600_000 }
const HTML = { headers: { 'content-type': 'text/html' }, body: '<html>Sign in to the Wi-Fi</html>' }
const answer = (body, headers) =>
  faults.respond(200, {
    headers: { ...JSON_TYPE, 'stream-next-offset': '9_9', 'stream-up-to-date': 'true', ...headers },
    body,
  })
const one = JSON.stringify(note('ghost'))

describe.each(['sse', 'long-poll'])('a fault that ends, over %s', (live) => {
  test.each([
    ['a reset socket', faults.reset(), 'offline', 'network', /Could not reach/],
    ['a body cut short', faults.cutBody(100), 'offline', 'network', /Could not reach/],
    ['500', faults.respond(500), 'error', 'server-error', /500/],
    ['502 with HTML', faults.respond(502, HTML), 'error', 'server-error', /502/],
    ['429', faults.respond(429), 'error', 'server-error', /429/],
    ['a captive portal', faults.respond(200, HTML), 'error', 'bad-response', /text\/html.*captive portal/],
    ['HTML under protocol headers', answer(HTML.body, HTML.headers), 'error', 'not-json', /text\/html/],
    ['an empty 200', answer(''), 'error', 'bad-response', /empty/],
    ['a bare 200', faults.respond(200), 'error', 'missing-header', /Stream-Next-Offset/],
    ['half an array, ended cleanly', answer(`[${one},`), 'error', 'bad-response', /JSON/],
    ['an object for an array', answer(one), 'error', 'bad-response', /JSON array/],
    ['text after the array', answer(`[${one}]oops`), 'error', 'bad-response', /JSON/],
    [
      'bytes that are not UTF-8',
      answer(Buffer.from([91, 34, 255, 34, 93])),
      'error',
      'bad-response',
      /UTF-8/,
    ],
  ])('%s', async (_name, fault, connection, code, message) => {
    const { openLive, proxy, stream } = await setUp()
    const db = await openLive({ live })
    const { offset } = db
    const seen = watchKeys(db)
    const rule = proxy.rule(isRead, fault)
    proxy.silenceOpen()
    await stream.append(note('b'), note('c'))
    proxy.resetOpen()
    await until(() => rule.hits >= 3)
    expect(db.status).toMatchObject({ connection, ready: true, upToDate: false, error: { code } })
    expect(errorsOf(db).at(-1).message).toMatch(message)
    expect(db.offset).toBe(offset)

    rule.remove()
    await shows(db, ['a', 'b', 'c'])
    await expect
      .poll(() => db.status)
      .toMatchObject({ connection: 'live', transport: live, upToDate: true, error: undefined })
    expect(seen).toEqual(['a', 'a,b,c'])
    expect(proxy.requests.filter(isFrom('-1'))).toHaveLength(1)
  })

  test('a restart of the server', async () => {
    const { open, server, stream } = await setUp()
    const db = open({ live, streamOptions: { url: stream.url } })
    await db.preload()
    await server.stop()
    await until(() => db.status.connection === 'offline')
    await server.start()
    await stream.append(note('b'))
    await shows(db, ['a', 'b'])
    await expect.poll(() => db.status).toMatchObject({ connection: 'live', transport: live })
  })
})

describe('backoff', () => {
  test('by default, starts at 250 ms, and the status holds still through the retries', async () => {
    const { open, proxy } = await setUp()
    proxy.rule(isRead, faults.respond(503))
    const db = open({ streamOptions: { backoffOptions: undefined } })
    const seen = watchStatus(db)
    await until(() => proxy.requests.length === 5)
    gapsOf(proxy.requests).forEach((gap, index) => expect(gap).toBeGreaterThan(120 * 2 ** index))
    expect(seen).toEqual(['idle', 'connecting', 'error'])
  })

  test('doubles up to its cap, with jitter', async () => {
    const { open } = await setUp()
    vi.useFakeTimers()
    onCleanup(() => vi.useRealTimers())
    const tries = []
    const fetch = async () => (tries.push({ at: Date.now() }), new Response(null, { status: 503 }))
    open({ streamOptions: { fetch, backoffOptions: undefined } }).subscribeStatus(() => {})
    await vi.advanceTimersByTimeAsync(300_000)
    const gaps = gapsOf(tries)
    gaps.forEach((gap, index) => {
      const ceiling = Math.min(10_000, 250 * 2 ** index)
      expect(gap).toBeGreaterThanOrEqual(ceiling / 2 - 1)
      expect(gap).toBeLessThanOrEqual(ceiling)
    })
    expect(new Set(gaps.slice(10)).size).toBeGreaterThan(10)
  })

  test('grows when only the live requests fail', async () => {
    const { open, proxy } = await setUp()
    const rule = proxy.rule(isLive, faults.respond(500))
    await open({ live: 'long-poll', streamOptions: { backoffOptions: undefined } }).preload()
    await until(() => rule.hits === 4)
    expect(gapsOf(proxy.requests.filter(isLive))[2]).toBeGreaterThan(490)
  })

  test.each([
    [429, 'catch-up', () => '1'],
    [503, 'catch-up', () => new Date(Date.now() + 2000).toUTCString()],
    [429, 'live', () => '1'],
  ])('honours Retry-After on a %i to a %s request', async (status, kind, value) => {
    const { openLive, proxy } = await setUp()
    proxy.once(kind === 'live' ? isLive : isCatchUp, (request) =>
      faults.respond(status, { headers: { 'retry-after': value() } })(request),
    )
    await openLive()
    const refused = proxy.requests.findIndex((request) => request.status === status)
    expect(gapsOf(proxy.requests)[refused]).toBeGreaterThan(990)
  })

  test('ignores a Retry-After that makes no sense', async () => {
    const { openLive, proxy } = await setUp()
    for (const value of ['soon', '-5', '1.2.3']) {
      proxy.once(isRead, faults.respond(503, { headers: { 'retry-after': value } }))
    }
    expect(keysOf(await openLive())).toEqual(['a'])
  })

  test('sync() cuts it short, once for each call', async () => {
    const { open, proxy } = await setUp()
    const rule = proxy.rule(isRead, faults.respond(503))
    const db = open({ streamOptions: { backoffOptions: NEVER } })
    const waits = [db.preload()]
    await until(() => db.status.error)
    waits.push(db.sync())
    await until(() => errorsOf(db).length === 2)
    await sleep(200)
    expect(rule.hits).toBe(2)
    rule.remove()
    await Promise.all([...waits, db.sync()])
    expect(keysOf(db)).toEqual(['a'])
  })
})

describe('a connection that stays open and silent', () => {
  const timeouts = { idleMs: 300 }
  const deafFetch = (url, init) => fetch(url, { ...init, signal: undefined })

  test.each([
    ['before its headers', faults.hang(), undefined],
    ['after its headers', faults.hangAfterHeaders(), undefined],
    ['before its headers, with a fetch that ignores the abort', faults.hang(), deafFetch],
    ['after its headers, with a fetch that ignores the abort', faults.hangAfterHeaders(), deafFetch],
  ])('is ended %s', async (_name, fault, fetch) => {
    const { open, proxy } = await setUp()
    proxy.once(isCatchUp, fault)
    const db = open({ timeouts, streamOptions: { fetch } })
    await db.preload()
    expect(keysOf(db)).toEqual(['a'])
    expect(codesOf(db)).toEqual(['timeout'])
  })

  test('a reply that comes after its deadline is dropped, with its connection', async () => {
    const { open, proxy } = await setUp()
    const late = faults.hold()
    proxy.once(isLive, late)
    const db = open({ timeouts, streamOptions: { fetch: deafFetch } })
    await db.preload()
    await until(() => proxy.requests.filter(isLive).length >= 2)
    late.release()
    await until(() => !late.held[0].open)
  })

  test('a header function that never answers is ended too', async () => {
    const { open } = await setUp()
    let calls = 0
    const authorization = () => (calls++ ? 'token' : new Promise(() => {}))
    const db = open({ timeouts, streamOptions: { headers: { authorization } } })
    await db.preload()
    expect(codesOf(db)).toEqual(['timeout'])
  })

  test.each(['sse', 'long-poll'])('over %s, the status stops saying live until it is back', async (live) => {
    const { openLive, proxy, stream } = await setUp()
    const db = await openLive({ live, timeouts })
    const rule = proxy.rule(anyRequest, faults.hang())
    proxy.silenceOpen()
    await stream.append(note('b'))
    const seen = watchStatus(db)
    await until(() => db.status.connection === 'offline')
    expect(seen.slice(-2)).toEqual(['connecting', 'offline'])
    expect(db.status).toMatchObject({ upToDate: false, error: { code: 'timeout' } })
    rule.remove()
    await shows(db, ['a', 'b'])
    await expect.poll(() => db.status).toMatchObject({ connection: 'live', transport: live })
  })

  test.each(['sse', 'long-poll'])('over %s, an idle stream is no error and no flicker', async (live) => {
    const { openLive, proxy } = await setUp()
    const db = await openLive({ live, timeouts: { idleMs: 1200 } })
    const seen = watchStatus(db, ({ connection, transport }) => `${connection} ${transport}`)
    await until(() => proxy.requests.filter(isLive).length >= 2)
    expect(seen).toEqual([`live ${live}`])
    expect(errorsOf(db)).toEqual([])
  })

  test('a slow download that keeps delivering is never cut', async () => {
    const { open, proxy } = await setUp([note('a', 'x'.repeat(1000))])
    proxy.rule(isCatchUp, faults.rechunk(25, { delayMs: 40 }))
    const db = open({ timeouts: { idleMs: 800, sseProbeMs: 800 } })
    await db.preload()
    expect(proxy.requests.filter(isCatchUp)).toHaveLength(1)
    expect(errorsOf(db)).toEqual([])
  })
})

describe('an answer that is not the protocol', () => {
  test.each(['Stream-Next-Offset', 'Stream-Up-To-Date'])('without %s names that header', async (name) => {
    const { open, proxy } = await setUp()
    const rule = proxy.rule(isRead, faults.rewriteHeaders({ [name]: null }))
    const db = open()
    const loaded = db.preload()
    await until(() => db.status.error)
    expect(db.status).toMatchObject({ ready: false, error: { code: 'missing-header' } })
    expect(db.status.error.message).toMatch(new RegExp(`${name}.*Access-Control-Expose-Headers`))
    rule.remove()
    await loaded
  })

  test.each(['text/plain', 'application/octet-stream', 'application/x-ndjson'])(
    'a stream of %s is named so',
    async (type) => {
      const { open, stream } = await setUp()
      await stream.delete()
      await stream.create(type)
      const db = open()
      db.preload().catch(() => {})
      await until(() => db.status.error)
      expect(db.status.error).toMatchObject({ code: 'not-json', message: expect.stringContaining(type) })
      expect(db.offset).toBe('-1')
    },
  )
})

describe('a server whose offset never advances causes no hot loop', () => {
  const stuck = (body, headers) => (request) =>
    answer(body, { 'stream-next-offset': request.query.offset, ...headers })(request)

  test.each([
    ['the same messages', stuck(`[${one}]`)],
    ['messages, never up to date', stuck(`[${one}]`, { 'stream-up-to-date': null })],
    ['nothing, never up to date', stuck('[]', { 'stream-up-to-date': null })],
    ['nothing, at once', stuck('[]')],
    ['204, at once', faults.respond(204)],
  ])('%s', async (_name, fault) => {
    const { openLive, proxy, stream } = await setUp()
    const db = await openLive({ live: 'long-poll', streamOptions: { backoffOptions: undefined } })
    // The shortest waits that the jitter allows.
    const random = vi.spyOn(Math, 'random').mockReturnValue(0)
    onCleanup(() => random.mockRestore())
    // A check that found the stream empty from its start would rightly take it for a new one.
    const isOnward = (request) => isRead(request) && !isStreamCheck(request)
    const rule = proxy.rule(isOnward, fault)
    await stream.append(note('b'))
    await until(() => rule.hits >= 5)
    const [first, , , , fifth] = proxy.requests.filter(isOnward).slice(-rule.hits)
    expect(fifth.at - first.at).toBeGreaterThan(800)
    expect(keysOf(db)).toEqual(['a', 'b'])
  })
})
