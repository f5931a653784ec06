import { beforeEach, expect, test } from 'vitest'
import * as faults from './faults.mjs'
import { anyRequest, isAppend, isCatchUp, isSse, startProxy } from './proxy.mjs'
import { startServer } from './server.mjs'
import { sleep, until } from './wait.mjs'

let server, stream, proxy
beforeEach(async () => {
  server = await startServer()
  stream = await server.createStream([1, 2])
  proxy = await startProxy(server)
})
const get = (query = 'offset=-1', init = {}) => fetch(`${proxy.urlOf(stream)}?${query}`, init)
const post = (body) => get('', { method: 'POST', body, headers: { 'content-type': 'application/json' } })
const quietFor = async (promise) =>
  Promise.race([promise.then(() => false).catch(() => false), sleep(150).then(() => true)])

test.each([false, true])('the server keeps its port and streams over a restart (disk: %s)', async (disk) => {
  const own = await startServer({ disk })
  const kept = await own.createStream([1])
  await fetch(`${kept.url}?offset=-1&live=sse`)
  await own.stop()
  await expect(kept.read()).rejects.toThrow('ECONNREFUSED')
  await own.start()
  await kept.append(2)
  expect(await kept.read()).toEqual([1, 2])
})

test('logs requests, and applies a rule as often as asked', async () => {
  proxy.rule(isAppend, faults.respond(429, { headers: { 'Retry-After': '2' } }), { times: 2 })
  expect((await post('3')).headers.get('access-control-expose-headers')).toBe('retry-after')
  await post('4')
  await post('5')
  expect(proxy.requests.map(({ body, status }) => [body, status])).toEqual([
    ['3', 429],
    ['4', 429],
    ['5', 204],
  ])
  expect(await stream.read()).toEqual([1, 2, 5])
})

test('a reset loses the request, and a dropped reply does not', async () => {
  proxy.once(isAppend, faults.reset())
  proxy.once(isAppend, faults.dropReply())
  await expect(post('3')).rejects.toThrow()
  await expect(post('4')).rejects.toThrow()
  expect(await stream.read()).toEqual([1, 2, 4])
})

test('a cut body fails after its headers', async () => {
  proxy.once(isCatchUp, faults.cutBody(2))
  const response = await get()
  await expect(response.text()).rejects.toThrow()
})

test('a hung request stays open until the client leaves', async () => {
  proxy.once(anyRequest, faults.hang())
  proxy.once(anyRequest, faults.hangAfterHeaders())
  const leave = new AbortController()
  const unanswered = get('offset=-1', leave)
  expect(await quietFor(unanswered)).toBe(true)
  await until(() => proxy.requests.length === 1)
  expect(await quietFor((await get('offset=-1', leave)).text())).toBe(true)
  expect(proxy.open()).toHaveLength(2)
  leave.abort()
  await until(() => proxy.open().length === 0)
})

test.each([false, true])('holds and releases (reply: %s)', async (reply) => {
  const gate = faults.hold({ reply })
  proxy.rule(isAppend, gate)
  const sent = post('3')
  await until(() => gate.held.length === 1)
  expect(await stream.read()).toEqual(reply ? [1, 2, 3] : [1, 2])
  gate.release()
  expect((await sent).status).toBe(204)
})

test('buffered SSE arrives only when the server ends it', async () => {
  proxy.rule(isSse, faults.bufferBody())
  const first = (await get('offset=-1&live=sse')).body.getReader().read()
  expect(await quietFor(first)).toBe(true)
  await stream.close()
  expect(Buffer.from((await first).value).toString()).toContain('[1,2]')
})

test('rules combine', async () => {
  proxy.rule(isSse, faults.rechunk(7))
  proxy.rule(
    isSse,
    faults.transformBody((event) => event.replaceAll('\n', '\r\n')),
  )
  proxy.rule(isSse, faults.rewriteHeaders({ 'Cache-Control': null }))
  await stream.close()
  const response = await get('offset=-1&live=sse')
  expect(response.headers.has('cache-control')).toBe(false)
  expect(await response.text()).toMatch(/^event: data\r\ndata: ?\[1,2\]\r\n\r\nevent: control/)
})

test('pages catch-up with offsets that the server accepts', async () => {
  await stream.append(3)
  proxy.rule(isCatchUp, faults.paged(server))
  const first = await get()
  expect([await first.json(), first.headers.has('stream-up-to-date')]).toEqual([[1, 2], false])
  const last = await get(`offset=${first.headers.get('stream-next-offset')}`)
  expect([await last.json(), last.headers.has('stream-up-to-date')]).toEqual([[3], true])
})

test('ends, silences and resets open responses', async () => {
  const ended = await get('offset=now&live=sse')
  proxy.endOpen()
  await ended.text()

  const silent = get(`offset=${await stream.tail()}&live=long-poll`)
  await until(() => proxy.requests.length === 2)
  proxy.silenceOpen()
  await stream.append(3)
  expect(await quietFor(silent)).toBe(true)
  proxy.resetOpen()
  await expect(silent).rejects.toThrow()
})

test('goes down and comes up, and passes on an outage of the server', async () => {
  await proxy.down()
  await expect(get()).rejects.toThrow()
  await proxy.up()
  const live = await get('offset=-1&live=sse')
  await server.stop()
  await expect(live.text()).rejects.toThrow()
  await expect(get()).rejects.toThrow()
})
