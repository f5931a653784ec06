import { describe, expect, test } from 'vitest'
import { errorsOf, faults, isCatchUp, isLongPoll, isSse, plainRows, sleep, until } from '../support'
import { keysOf, note, setUp, shiftableClock, shows, SSE_TYPE, watchKeys, watchStatus } from './harness'

const summary = ({ connection, transport, upToDate }) => `${connection} ${transport} ${upToDate}`

/** Ends each response cleanly after the first control event that follows `after`. */
const endAfter = (after) =>
  faults.mapBody(async function* (chunks) {
    let text = ''
    for await (const chunk of chunks) {
      yield chunk
      if (new RegExp(`${after}[^]*streamNextOffset.*\n\n$`).test((text += chunk))) return
    }
  })

describe('falls back to long-poll, with no error, where SSE is', () => {
  test.each([
    ['buffered', faults.bufferBody(), 1],
    ['buffered with its headers', faults.bufferBody({ headers: true }), 1],
    ['refused with 400', faults.respond(400), 1],
    ['refused with 405', faults.respond(405), 1],
    ['refused with 501', faults.respond(501), 1],
    ['refused with 404', faults.respond(404), 3],
    ['reset', faults.reset(), 3],
    ['answered with JSON', faults.rewriteHeaders({ 'content-type': 'application/json' }), 3],
    ['ended at once, empty', faults.respond(200, { headers: SSE_TYPE }), 3],
    ['ended at once, after its control', endAfter(''), 6],
  ])('%s', async (_name, fault, tries) => {
    const { open, proxy, stream } = await setUp()
    const rule = proxy.rule(isSse, fault)
    const db = open({ timeouts: { sseProbeMs: 700 } })
    await db.preload()
    await until(() => proxy.open(isLongPoll).length)
    await stream.append(note('b'))
    await shows(db, ['a', 'b'])
    expect(summary(db.status)).toBe('live long-poll true')
    expect(rule.hits).toBeLessThanOrEqual(tries)
    expect(errorsOf(db)).toEqual([])
  })
})

describe('fallback', () => {
  test.each([403, 500, 503])('follows a %i that only SSE gets', async (status) => {
    const { open, proxy } = await setUp()
    const rule = proxy.rule(isSse, faults.respond(status))
    const db = open()
    await db.preload()
    await until(() => proxy.open(isLongPoll).length)
    expect(summary(db.status)).toBe('live long-poll true')
    expect(rule.hits).toBe(3)
  })

  test('follows SSE that is always broken', async () => {
    const { open, proxy } = await setUp()
    proxy.rule(isSse, faults.respond(200, { headers: SSE_TYPE, body: 'event: control\ndata: {oops\n\n' }))
    const db = open()
    await db.preload()
    const { offset } = db
    await until(() => proxy.open(isLongPoll).length)
    expect(db.offset).toBe(offset)
  })

  test('comes within sseProbeMs when a proxy begins to buffer later', async () => {
    const { openLive, proxy, stream } = await setUp()
    const db = await openLive({ timeouts: { sseProbeMs: 700 } })
    await sleep(50)
    await stream.append(note('b'))
    await shows(db, ['a', 'b'])
    proxy.rule(isSse, faults.bufferBody())
    proxy.endOpen()
    await stream.append(note('c'))
    await shows(db, ['a', 'b', 'c'])
    await until(() => db.status.transport === 'long-poll')
  })

  test('is not held up by a proxy that passes on only full blocks of a busy stream', async () => {
    const { openLive, proxy, stream } = await setUp([])
    const inBlocks = faults.mapBody(async function* (chunks) {
      let held = Buffer.alloc(0)
      for await (const chunk of chunks) {
        held = Buffer.concat([held, chunk])
        for (; held.length >= 1000; held = held.subarray(1000)) yield held.subarray(0, 1000)
      }
    })
    proxy.rule(isSse, inBlocks)
    const db = await openLive()
    const ids = [...'abcdefgh']
    for (const id of ids) await stream.append(note(id))
    await shows(db, ids)
    expect(errorsOf(db)).toEqual([])
  })

  test('tries SSE again now and then, less and less often', async () => {
    const skip = shiftableClock()
    const { open, proxy, stream } = await setUp([])
    const rule = proxy.rule(isSse, faults.respond(405))
    const db = open()
    await db.preload()
    async function nextPollAfter(ms) {
      await until(() => proxy.open(isLongPoll).length)
      skip(ms)
      const offset = await stream.append(note('a'))
      await until(() => proxy.open(isLongPoll).some(({ query }) => query.offset === offset))
    }
    await nextPollAfter(31_000)
    expect(rule.hits).toBe(2)
    await nextPollAfter(31_000)
    expect(rule.hits).toBe(2)
    rule.remove()
    skip(31_000)
    await stream.append(note('b'))
    await until(() => db.status.transport === 'sse')
    expect(errorsOf(db)).toEqual([])
  })

  test('is undone when the whole network was at fault', async () => {
    const { open, proxy } = await setUp()
    const outage = proxy.rule((request) => request.query.offset !== '-1', faults.hang())
    const db = open({ timeouts: { idleMs: 500 } })
    await db.preload()
    await until(() => db.status.connection === 'offline')
    outage.remove()
    await until(() => db.status.connection === 'live')
    expect(db.status.transport).toBe('sse')
  })
})

describe('stays on SSE', () => {
  test("through the server's routine ends, with no flicker and no catch-up", async () => {
    const { openLive, proxy, stream, listening } = await setUp()
    const db = await openLive({
      streamOptions: { backoffOptions: { initialDelay: 600_000, maxDelay: 600_000 } },
    })
    const seen = watchStatus(db, summary)
    for (let round = 0; round < 7; round++) {
      await sleep(300)
      const count = proxy.requests.length
      proxy.endOpen()
      await listening(count)
    }
    await stream.append(note('b'))
    await shows(db, ['a', 'b'])
    expect(seen).toEqual(['live sse true'])
    expect(proxy.requests.filter(isCatchUp)).toHaveLength(1)
    expect(errorsOf(db)).toEqual([])
  })

  test('through short responses that carry data', async () => {
    const { openLive, proxy, stream } = await setUp([])
    proxy.rule(isSse, endAfter('event: data'))
    const db = await openLive()
    const seen = watchStatus(db, summary)
    for (let count = 1; count <= 10; count++) {
      await stream.append(note(`n${count}`))
      await until(() => keysOf(db).length === count)
    }
    expect(seen).toEqual(['live sse true'])
    expect(proxy.requests.filter(isSse).length).toBeGreaterThanOrEqual(10)
  })

  test('while the stream is idle for longer than sseProbeMs', async () => {
    const { openLive, proxy } = await setUp()
    const db = await openLive({ timeouts: { sseProbeMs: 700 } })
    await sleep(1000)
    expect(summary(db.status)).toBe('live sse true')
    expect(proxy.requests).toHaveLength(2)
  })

  test('while a first batch arrives slowly', async () => {
    const { open, proxy, stream } = await setUp()
    proxy.once(isSse, async (_request, next) => (await stream.append(note('b', 'x'.repeat(800))), next()))
    proxy.rule(isSse, faults.rechunk(25, { delayMs: 40 }))
    const db = open({ timeouts: { sseProbeMs: 800 } })
    await db.preload()
    await shows(db, ['a', 'b'])
    expect(proxy.requests).toHaveLength(2)
  })
})

describe('framing', () => {
  const rows = [note('b', 'naïve 日本語 🎉\u2028'), note('c', 'data: x\n\nevent: control\r\n')]
  const rewrite = faults.transformBody
  const eachMessage = (text) => {
    const [, data] = /^event: data\ndata: ?([^\n]*)/.exec(text) ?? []
    const event = (message) => `event: data\ndata: ${JSON.stringify([message])}\n\n`
    return data ? JSON.parse(data).map(event).join('') : text
  }
  const pretty = (text) =>
    text.replace(/^data: ?([^\n]*)/m, (_line, json) =>
      JSON.stringify(JSON.parse(json), null, 2)
        .split('\n')
        .map((line) => `data: ${line}`)
        .join('\n'),
    )
  const withMark = faults.mapBody(async function* (chunks) {
    yield Buffer.from('\ufeff')
    yield* chunks
  })

  test.each([
    ['as it is', rewrite((text) => text)],
    ['CRLF', rewrite((text) => text.replaceAll('\n', '\r\n'))],
    ['bare CR', rewrite((text) => text.replaceAll('\n', '\r'))],
    ['comments and other events', rewrite((text) => `: hi\n\nevent: ping\ndata: ?\n\nid: 1\n: hi\n${text}`)],
    ['several data events before a control', rewrite(eachMessage)],
    ['data over several lines', rewrite(pretty)],
    ['a byte-order mark', withMark],
    ['a charset', faults.rewriteHeaders({ 'content-type': 'Text/Event-Stream; charset=UTF-8' })],
  ])('%s, in pieces of three bytes, gives the same rows', async (_name, fault) => {
    const { openLive, proxy, stream } = await setUp([])
    proxy.rule(isSse, faults.rechunk(3))
    proxy.rule(isSse, fault)
    const db = await openLive()
    const seen = watchKeys(db)
    await stream.append(rows)
    await shows(db, ['b', 'c'])
    expect(plainRows(db.collections.notes)).toEqual(rows.map(({ value }) => value))
    expect(seen).toEqual(['', 'b,c'])
    expect(proxy.requests).toHaveLength(2)
  })

  test('a data event lost to damage is read again by a catch-up', async () => {
    const { openLive, proxy, stream } = await setUp()
    proxy.once(
      isSse,
      rewrite((text) => text.replace('event: data', 'event: dat')),
    )
    const db = await openLive()
    await stream.append(note('b'))
    await shows(db, ['a', 'b'])
    expect(proxy.requests.filter(isCatchUp)).toHaveLength(2)
  })

  test.each(['endOpen', 'resetOpen'])('data without its control is dropped at %s', async (stop) => {
    const { open, proxy, stream } = await setUp()
    async function* body({ signal }) {
      yield `event: data\ndata: ${JSON.stringify([note('ghost')])}\n\n`
      await new Promise((resolve) => signal.addEventListener('abort', resolve))
    }
    proxy.once(isSse, faults.respond(200, { headers: SSE_TYPE, body }))
    const db = open()
    await db.preload()
    const seen = watchKeys(db)
    await until(() => proxy.open(isSse)[0].status)
    await sleep(100)
    proxy[stop]()
    await stream.append(note('b'))
    await shows(db, ['a', 'b'])
    expect(seen).toEqual(['a', 'a,b'])
  })
})
