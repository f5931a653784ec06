// The handler on a stream server that drops history, or whose stream is re-created.
import { expect, test } from 'vitest'
import { errorsOf, faults, isRead, until } from '../support'
import { call, insert, readRequest, rowsOn, setUp, upstreamOf } from './support/world'

const keysOf = (db) => [...db.collections.issues.keys()].sort()
const open = (id) => call('open', { id, title: id })
const isFromStart = ({ query }) => query.offset === '-1'

test('history that has expired is not taken for all of the rows, until a reset restates them', async () => {
  const { instance, stream, upstream, errors } = await setUp()
  const first = instance()
  await first.push([open('a')])
  const dropped = (await stream.read()).length
  const kept = await stream.tail()
  await first.push([open('b')])
  upstream.rule(({ query }) => query.offset > '0' && query.offset < kept, faults.respond(410))
  upstream.rule(
    isFromStart,
    faults.transformBody((text) => JSON.stringify(JSON.parse(text).slice(dropped))),
  )

  const { handle, push } = instance()
  expect((await handle(readRequest('offset=snapshot'))).status).toBe(410)
  expect((await push([open('c')])).status).toBe(503)
  expect(errors.map(({ code }) => code)).toContain('history-lost')

  await stream.append({ headers: { control: 'reset' } }, insert('a'), insert('b'))
  expect((await push([open('c')])).status).toBe(200)
  expect(Object.keys(await rowsOn(stream))).toEqual(['a', 'b', 'c'])
})

test('after a 410, a history that no longer begins as it did is refused too', async () => {
  const { instance, stream, upstream, url } = await setUp([insert('a'), insert('b')])
  const { handle } = instance()
  await handle.snapshot(url)
  await stream.append(insert('c'))
  upstream.rule((request) => isRead(request) && !isFromStart(request), faults.respond(410))
  upstream.rule(
    isFromStart,
    faults.transformBody((text) => JSON.stringify(JSON.parse(text).slice(2))),
  )
  await expect(handle.snapshot(url)).rejects.toMatchObject({ status: 410 })
  await expect(handle.snapshot(url)).rejects.toMatchObject({ code: 'history-lost' })
})

test.each(['sync', 'resync'])('%s() brings the rows of a stream that was re-created longer', async (call) => {
  const { instance, stream } = await setUp([insert('a')])
  const db = (await instance().listen()).client('ann', { live: false })
  await db.preload()
  await stream.delete()
  await stream.create()
  for (const id of 'xyz') await stream.append(insert(id))
  await db[call]()
  expect([...db.collections.issues.keys()]).toEqual(['x', 'y', 'z'])
})

test('a shorter re-creation is noticed on a server that echoes the old offset', async () => {
  const { instance, stream, upstream, url } = await setUp([insert('a'), insert('b')])
  const { handle } = instance()
  const offset = upstreamOf((await handle.snapshot(url)).offset)
  await stream.delete()
  await stream.create()
  await stream.append(insert('x'))
  upstream.rule(
    ({ query }) => query.offset === offset,
    faults.rewriteHeaders({ 'stream-next-offset': offset }),
  )
  expect((await handle.snapshot(url)).events.map(({ key }) => key)).toEqual(['x'])
})

test('a client whose offset gets 500 for ever rebuilds, and sends its writes', async () => {
  const { instance, stream, upstream } = await setUp([insert('a')])
  const db = (await instance().listen()).client('ann')
  await db.preload()
  const offset = upstreamOf(db.offset)
  db.pause()
  await stream.delete()
  await stream.create()
  await stream.append(insert('x'), insert('y'))
  upstream.rule(({ query }) => query.offset === offset, faults.respond(500, { body: 'secret' }))
  const write = db.mutate.open({ id: 'z', title: 'z' })
  db.resume()
  await write.confirmed
  expect(keysOf(db)).toEqual(['x', 'y', 'z'])
  expect(errorsOf(db).join()).not.toContain('secret')
})

test('a stream that answers 410 for everything is called deleted or expired', async () => {
  const { instance, upstream } = await setUp([insert('a')])
  upstream.rule(isRead, faults.respond(410))
  const db = (await instance().listen()).client('ann')
  db.preload().catch(() => {})
  const error = await until(() => errorsOf(db).find(({ code }) => code === 'history-lost'))
  expect(error.message).toMatch(/deleted.*expired/)
})

test('a long-poll from now that runs out gives a real offset', async () => {
  const { instance, stream } = await setUp([insert('a')])
  const response = await instance({ limits: { liveMs: 50 } }).handle(readRequest('offset=now&live=long-poll'))
  expect([response.status, upstreamOf(response.headers.get('stream-next-offset'))]).toEqual([
    204,
    await stream.tail(),
  ])
})
