import { DurableStream } from '@durable-streams/client'
import { describe, expect, test, vi } from 'vitest'
import { errorsOf, faults, isAppend, isCatchUp, isLive, isRead, openDB, plainRows, until } from '../support'
import { codesOf, isFrom, keysOf, note, setUp, shows, state } from './harness'

const addNote = (db, id) => db.write((tx) => tx.notes.insert({ id, text: id })).confirmed

describe('decode', () => {
  test('gives an event, a list, or nothing', async () => {
    const { openLive, stream } = await setUp([{ action: 'append', id: 'a' }, { action: 'ping' }, null, 7])
    const decode = (message) => {
      if (message?.action === 'append') return note(message.id)
      if (message?.action === 'many') return message.ids.map((id) => note(id))
    }
    const db = await openLive({ decode })
    await stream.append({ action: 'many', ids: ['b', 'c'] })
    await shows(db, ['a', 'b', 'c'])
    expect(errorsOf(db)).toEqual([])
  })
})

describe('requests', () => {
  test('a custom fetch makes every one of them', async () => {
    const { open, url, proxy, stream } = await setUp()
    await stream.delete()
    const send = vi.fn((target, init) => fetch(target.replace('actor://room/stream', url), init))
    const db = open({ create: true, streamOptions: { url: 'actor://room/stream', fetch: send } })
    await db.preload()
    await addNote(db, 'b')
    expect(new Set(proxy.requests.map(({ method }) => method))).toEqual(new Set(['GET', 'PUT', 'POST']))
    expect(send.mock.calls.every(([, init]) => init.cache === 'no-store')).toBe(true)
  })

  test("keep the URL's own query as it was spelled", async () => {
    const { openLive, url, proxy } = await setUp()
    const query = '?signed=a%2Fb%3D--c+d&flag&list=1&list=2'
    const db = await openLive({ streamOptions: { url: new URL(url + query), params: { extra: 'x&y=z' } } })
    await addNote(db, 'b')
    for (const request of proxy.requests) {
      expect(request.url).toContain(`${query}&`)
      expect(request.query.extra).toBe('x&y=z')
    }
  })

  test('keep a path with a scheme inside it', async () => {
    const { server, proxy, openLive } = await setUp()
    const stream = await server.createStream([note('g')], 'gid://app/Room/1/messages')
    const db = await openLive({ streamOptions: { url: proxy.urlOf(stream) } })
    expect(keysOf(db)).toEqual(['g'])
  })

  test('call header and param functions before each one, retries included', async () => {
    const { openLive, proxy } = await setUp()
    proxy.rule(isCatchUp, faults.respond(503), { times: 2 })
    let [header, param] = [0, 0]
    await openLive({
      streamOptions: { headers: { 'x-n': async () => `${++header}` }, params: { n: () => `${++param}` } },
    })
    expect(proxy.requests.map(({ headers, query }) => headers['x-n'] + query.n)).toEqual([
      '11',
      '22',
      '33',
      '44',
    ])
  })

  test('a relative URL outside a browser is named as the fault', async () => {
    const db = openDB({ state, streamOptions: { url: '/v1/stream/notes' } })
    db.preload().catch(() => {})
    await until(() => db.status.error)
    expect(db.status.error).toMatchObject({
      code: 'invalid-options',
      message: expect.stringMatching(/absolute/),
    })
  })
})

describe('a server in the manner of AnyCable', () => {
  test('has offsets that do not sort, a 204 with no offset, and SSE that begins in silence', async () => {
    const { open, proxy } = await setUp()
    const log = Array.from({ length: 8 }, (_, index) => note(`n${index}`))
    proxy.rule(isRead, async (request) => {
      const { offset, live } = request.query
      if (live === 'sse') return faults.hang()(request)
      const messages = log.slice(Math.max(0, parseInt(offset)))
      if (live && !messages.length) return faults.respond(204)(request)
      const headers = { 'stream-next-offset': `${log.length}::e`, 'stream-up-to-date': 'true' }
      return faults.respond(200, { headers, body: JSON.stringify(messages) })(request)
    })
    const db = open({ timeouts: { sseProbeMs: 200 } })
    await db.preload()
    await until(() => proxy.requests.some(({ status }) => status === 204))
    for (const id of ['x', 'y', 'z']) {
      log.push(note(id))
      await until(() => db.offset === `${log.length}::e`)
    }
    expect(keysOf(db)).toHaveLength(11)
    expect(proxy.requests.filter(isFrom('-1'))).toHaveLength(1)
    expect(errorsOf(db)).toEqual([])
  })
})

describe('the stream option', () => {
  async function withHandle(handleOptions, options) {
    const world = await setUp()
    const handle = new DurableStream({ url: world.url, ...handleOptions })
    return { ...world, handle, db: openDB({ state, stream: handle, ...options }) }
  }

  test('reads by long-poll with its headers, params and fetch, and appends with its headers', async () => {
    const send = vi.fn((...args) => fetch(...args))
    const { db, handle, proxy, stream } = await withHandle({
      headers: { 'x-key': 'k' },
      params: { p: '1' },
      fetch: send,
    })
    await db.preload()
    await stream.append(note('b'))
    await addNote(db, 'c')
    await shows(db, ['a', 'b', 'c'])
    expect(db.stream).toBe(handle)
    expect(db.status.transport).toBe('long-poll')
    expect(proxy.requests.every(({ headers }) => headers['x-key'] === 'k')).toBe(true)
    expect(proxy.requests.filter(isRead).every(({ query }) => query.p === '1')).toBe(true)
    expect(proxy.requests.filter(isLive).at(-1).query.cursor).toBeDefined()
    expect(proxy.requests.find(isAppend).query).toEqual({})
    expect(new Set(send.mock.calls.map(([, init]) => init.method))).toEqual(new Set(['GET']))
    await db.close()
    await until(() => !proxy.open().length)
  })

  test('appends with the params and fetch of streamOptions given beside it', async () => {
    const send = vi.fn((...args) => fetch(...args))
    const { url, proxy } = await setUp()
    const streamOptions = { url, params: { p: '1' }, fetch: send }
    const db = openDB({ state, stream: new DurableStream({ url }), streamOptions })
    await addNote(db, 'b')
    expect(proxy.requests.find(isAppend).query).toEqual({ p: '1' })
    expect(send).toHaveBeenCalledOnce()
  })

  test.each([
    ['a cut body', faults.cutBody(30), 'network'],
    ['a 401', faults.respond(401), 'unauthorized'],
    [
      'a captive portal',
      faults.respond(200, { headers: { 'content-type': 'text/html' }, body: '<p>' }),
      'bad-response',
    ],
    ['a silent connection', faults.hang(), 'timeout'],
    ['a lasting 503', faults.respond(503), 'timeout'],
  ])('outlives %s', async (_name, fault, code) => {
    const { db, proxy, stream } = await withHandle({}, { timeouts: { idleMs: 600 } })
    await db.preload()
    await until(() => proxy.open(isLive).length)
    const rule = proxy.rule(isRead, fault)
    proxy.silenceOpen()
    await stream.append(note('b'))
    proxy.resetOpen()
    await until(() => codesOf(db).includes(code))
    expect(db.status.upToDate).toBe(false)
    rule.remove()
    await shows(db, ['a', 'b'])
  })

  test('sees a long-poll time out, and the stream close', async () => {
    const { url, proxy, stream } = await setUp(undefined, { longPollTimeout: 100 })
    const db = openDB({ state, stream: new DurableStream({ url }) })
    await db.preload()
    await until(() => proxy.requests.filter(({ status }) => status === 204).length >= 2)
    await stream.close()
    await until(() => db.status.connection === 'ended')
    expect(plainRows(db.collections.notes)).toEqual([{ id: 'a', text: 'a' }])
    expect(errorsOf(db)).toEqual([])
  })
})
