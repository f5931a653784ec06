// @vitest-environment happy-dom
import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { createTestStream } from '../../src/testing/test-stream'

let stream
beforeEach(() => {
  vi.useFakeTimers()
  stream = createTestStream()
})
afterEach(() => {
  const timers = vi.getTimerCount()
  vi.useRealTimers()
  expect(timers).toBe(0)
})
const get = (query) => stream.streamOptions.fetch(`${stream.streamOptions.url}?${query}`)
const post = (body, signal = undefined) =>
  stream.streamOptions.fetch(stream.streamOptions.url, {
    method: 'POST',
    headers: { 'Content-Type': 'application/json' },
    body,
    signal,
  })

test('tells what clients sent from what the test appended, and keeps copies', async () => {
  const event = { n: 1 }
  stream.append(event, [{ n: 2 }])
  event.n = 9
  await post('[{"n":3}]')
  stream.sent[0].n = 9
  expect(stream.events).toEqual([{ n: 1 }, { n: 2 }, { n: 3 }])
  expect(stream.sent).toEqual([{ n: 3 }])
  expect(await (await get('offset=-1')).json()).toEqual(stream.events)
})

test('offline breaks open requests and fails new ones, until online', async () => {
  const sse = (await get('offset=-1&live=sse')).body.getReader()
  await sse.read()
  const release = stream.hold()
  const open = Promise.allSettled([sse.read(), get('offset=now&live=long-poll'), post('1')])
  await vi.advanceTimersByTimeAsync(0)
  stream.offline()
  expect((await open).map(({ reason }) => reason?.name)).toEqual(['TypeError', 'TypeError', 'TypeError'])
  await expect(post('2')).rejects.toThrow('offline')

  stream.append(3)
  stream.online()
  release()
  expect(await (await get('offset=-1')).json()).toEqual([3])
})

test('each refuseNext refuses one write', async () => {
  stream.refuseNext()
  stream.refuseNext(503)
  const replies = [await get('offset=-1'), await post('1'), await post('2'), await post('3')]
  expect(replies.map((reply) => reply.status)).toEqual([200, 400, 503, 204])
  expect(stream.sent).toEqual([3])
})

test('a held write waits for every hold, and is dropped if its sender gives up', async () => {
  const releases = [stream.hold(), stream.hold()]
  const sender = new AbortController()
  const replies = Promise.allSettled([post('1'), post('2', sender.signal), post('3')])
  for (const release of releases) {
    await vi.advanceTimersByTimeAsync(60_000)
    expect(stream.sent).toEqual([])
    sender.abort()
    release()
  }
  expect((await replies).map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'fulfilled'])
  expect(stream.sent).toEqual([1, 3])
})

test('misuse gets an error that names it', () => {
  expect(() => stream.append(1, undefined)).toThrow('undefined has no JSON form')
  expect(() => stream.refuseNext(200)).toThrow('from 400 to 599')
  stream.close()
  expect(() => stream.append(1)).toThrow('closed')
  expect(stream.events).toEqual([])
})
