// One suite for the in-process stream and the real server, so that the two cannot drift.
import { EventSourceParserStream } from 'eventsource-parser/stream'
import { beforeEach, describe, expect, test } from 'vitest'
import { createTestStream } from '../../src/testing/test-stream'
import { startServer } from '../support/server.mjs'

const subjects = {
  createTestStream: async () => createTestStream().streamOptions,
  '@durable-streams/server': async () => ({ url: (await (await startServer()).createStream()).url, fetch }),
}
const JSON_TYPE = { 'Content-Type': 'application/json' }
const CLOSE = { 'Stream-Closed': 'true' }
const producer = (epoch, seq, id = 'p') => ({
  'Producer-Id': id,
  'Producer-Epoch': `${epoch}`,
  'Producer-Seq': `${seq}`,
})
const offsetOf = (response) => response.headers.get('Stream-Next-Offset')
const answer = (response, ...names) => [response.status, ...names.map((name) => response.headers.get(name))]

describe.each(Object.keys(subjects))('%s', (name) => {
  let stream
  beforeEach(async () => {
    stream = await subjects[name]()
  })
  const call = (method, headers = {}, body = undefined) => stream.fetch(stream.url, { method, headers, body })
  const post = (value, headers = {}) => call('POST', { ...JSON_TYPE, ...headers }, JSON.stringify(value))
  const get = (query, init = {}) => stream.fetch(`${stream.url}?${new URLSearchParams(query)}`, init)
  const contents = async () => (await get({ offset: '-1' })).json()

  /** Opens SSE. Each call of the result gives the messages up to the next control, or undefined at the end. */
  async function follow(offset, init = {}) {
    const response = await get({ offset, live: 'sse' }, init)
    expect(answer(response, 'Content-Type')).toEqual([200, 'text/event-stream'])
    const reader = response.body
      .pipeThrough(new TextDecoderStream())
      .pipeThrough(new EventSourceParserStream())
      .getReader()
    return async () => {
      const messages = []
      for (let next = await reader.read(); !next.done; next = await reader.read()) {
        const data = JSON.parse(next.value.data)
        if (next.value.event === 'control') return { messages, ...data }
        messages.push(...data)
      }
    }
  }

  test('an empty stream is up to date', async () => {
    const response = await get({ offset: '-1' })
    expect(answer(response, 'Content-Type', 'Stream-Up-To-Date', 'Stream-Closed')).toEqual([
      200,
      'application/json',
      'true',
      null,
    ])
    expect(await response.json()).toEqual([])
    await post(1)
    expect(await (await get({ offset: offsetOf(response) })).json()).toEqual([1])
  })

  test('an array is appended item by item, one level deep', async () => {
    expect((await post([{ text: 'a\nb 日本' }, [1, 2]])).status).toBe(204)
    await post(null)
    expect(await contents()).toEqual([{ text: 'a\nb 日本' }, [1, 2], null])
  })

  test('a read goes on from any offset it was given', async () => {
    const first = offsetOf(await post([1, 2]))
    const tail = offsetOf(await post(3))
    for (const [query, expected] of [
      [{}, [1, 2, 3]],
      [{ offset: first }, [3]],
      [{ offset: tail }, []],
      [{ offset: 'now' }, []],
    ]) {
      const response = await get(query)
      expect([await response.json(), offsetOf(response)]).toEqual([expected, tail])
    }
    expect(answer(await call('HEAD'), 'Stream-Next-Offset', 'Content-Type')).toEqual([
      200,
      tail,
      'application/json',
    ])
  })

  test('bad requests are refused and change nothing', async () => {
    const statuses = await Promise.all(
      [
        get({ offset: 'nonsense' }),
        get({ live: 'sse' }),
        get({ live: 'long-poll' }),
        post([]),
        call('POST', JSON_TYPE, '{'),
        call('POST', JSON_TYPE),
        post(1, { 'Producer-Id': 'p' }),
        post(1, producer(0, -1)),
        stream.fetch(`${stream.url}-other`),
        call('PATCH'),
        post(1, { 'Content-Type': 'text/plain' }),
      ].map(async (response) => (await response).status),
    )
    expect(statuses).toEqual([400, 400, 400, 400, 400, 400, 400, 400, 404, 405, 409])
    expect(await contents()).toEqual([])
  })

  test('PUT leaves an existing stream alone', async () => {
    const tail = offsetOf(await post(1))
    expect(answer(await call('PUT', JSON_TYPE), 'Stream-Next-Offset')).toEqual([200, tail])
    expect((await call('PUT', { 'Content-Type': 'text/plain' })).status).toBe(409)
    expect(await contents()).toEqual([1])
  })

  test('takes a Request, and a body of bytes', async () => {
    await stream.fetch(new Request(stream.url, { method: 'POST', headers: JSON_TYPE, body: '1' }))
    await call('POST', JSON_TYPE, new TextEncoder().encode('2'))
    expect(await contents()).toEqual([1, 2])
  })

  test('a long-poll waits for the next append, and moves the cursor on', async () => {
    const polled = get({ offset: offsetOf(await post(1)), live: 'long-poll' })
    const tail = offsetOf(await post([2, 3]))
    const response = await polled
    expect(answer(response, 'Stream-Next-Offset', 'Stream-Up-To-Date')).toEqual([200, tail, 'true'])
    expect(await response.json()).toEqual([2, 3])

    const cursor = response.headers.get('Stream-Cursor')
    const again = await get({ offset: '-1', live: 'long-poll', cursor })
    expect(Number(again.headers.get('Stream-Cursor'))).toBeGreaterThan(Number(cursor))
  })

  test('SSE sends what is there, then each append, then the close', async () => {
    const first = offsetOf(await post([1, 'two\nlines']))
    const next = await follow('-1')
    const live = { streamCursor: expect.any(String), upToDate: true }
    expect(await next()).toEqual({ messages: [1, 'two\nlines'], streamNextOffset: first, ...live })
    const tail = offsetOf(await post(3))
    expect(await next()).toEqual({ messages: [3], streamNextOffset: tail, ...live })
    await call('POST', CLOSE)
    expect(await next()).toEqual({ messages: [], streamNextOffset: tail, streamClosed: true })
    expect(await next()).toBeUndefined()
  })

  test('an abort ends live reads', async () => {
    const tail = offsetOf(await post(1))
    const abort = new AbortController()
    const next = await follow(tail, { signal: abort.signal })
    expect(await next()).toMatchObject({ messages: [], upToDate: true })
    const reads = Promise.allSettled([
      next(),
      get({ offset: tail, live: 'long-poll' }, { signal: abort.signal }),
    ])
    abort.abort()
    expect((await reads).map(({ reason }) => reason?.name)).toEqual(['AbortError', 'AbortError'])
  })

  test('a producer appends each seq once, in order', async () => {
    const gap = ['Producer-Expected-Seq', 'Producer-Received-Seq']
    expect(answer(await post('early', producer(0, 1)), ...gap)).toEqual([409, '0', '1'])
    expect(answer(await post('a', producer(0, 0)), 'Producer-Epoch', 'Producer-Seq')).toEqual([200, '0', '0'])
    expect((await post([], producer(0, 1))).status).toBe(400)
    expect((await post('b', producer(0, 1))).status).toBe(200)
    expect(answer(await post('repeat', producer(0, 0)), 'Producer-Seq', 'Stream-Next-Offset')).toEqual([
      204,
      '1',
      null,
    ])
    expect(answer(await post('gap', producer(0, 5)), ...gap)).toEqual([409, '2', '5'])
    expect((await post('c', producer(0, 0, 'other'))).status).toBe(200)
    expect(await contents()).toEqual(['a', 'b', 'c'])
  })

  test('a new epoch starts at 0 and fences the old one', async () => {
    await post('a', producer(1, 0))
    expect((await post('skipped', producer(2, 1))).status).toBe(400)
    expect((await post('b', producer(2, 0))).status).toBe(200)
    expect(answer(await post('stale', producer(1, 1)), 'Producer-Epoch')).toEqual([403, '2'])
    expect(await contents()).toEqual(['a', 'b'])
  })

  test('a closed stream says so, and takes no more', async () => {
    const tail = offsetOf(await post(1, producer(0, 0)))
    const waiting = get({ offset: tail, live: 'long-poll' })
    const end = (response) => answer(response, 'Stream-Closed', 'Stream-Next-Offset')
    expect(end(await call('POST', CLOSE))).toEqual([204, 'true', tail])
    expect(end(await call('POST', CLOSE))).toEqual([204, 'true', tail])
    expect(end(await waiting)).toEqual([204, 'true', tail])
    expect(end(await get({ offset: '-1' }))).toEqual([200, 'true', tail])
    expect(end(await post(2))).toEqual([409, 'true', tail])
    expect(end(await post(1, producer(0, 0)))).toEqual([409, 'true', tail])
    expect((await call('PUT', JSON_TYPE)).status).toBe(409)
    expect(await contents()).toEqual([1])
  })

  test('the append that closed the stream can be repeated', async () => {
    const last = () => post(1, { ...producer(0, 0), ...CLOSE })
    expect(answer(await last(), 'Stream-Closed')).toEqual([200, 'true'])
    expect(answer(await last(), 'Stream-Closed')).toEqual([204, 'true'])
    expect(await contents()).toEqual([1])
  })
})
