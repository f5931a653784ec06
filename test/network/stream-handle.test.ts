import { DurableStream, IdempotentProducer } from '@durable-streams/client'
import { createStateSchema } from 'streamdb'
import { expect, test } from 'vitest'
import { openDB, startProxy, startServer } from '../support'

const state = createStateSchema({})

async function open() {
  const server = await startServer()
  const [stream, proxy] = [server.stream(), await startProxy(server)]
  const db = openDB({
    streamOptions: { url: proxy.urlOf(stream), headers: { 'x-user': () => 'ann' } },
    state,
  })
  return { stream, proxy, handle: db.stream }
}

test('db.stream has every member of a DurableStream', async () => {
  const { handle } = await open()
  const real = new DurableStream({ url: handle.url })
  const members = [...Object.keys(real), ...Object.getOwnPropertyNames(DurableStream.prototype)]
  expect([...Object.keys(handle), 'constructor'].sort()).toEqual(members.sort())
})

test("its methods reach the stream with the database's options", async () => {
  const { handle, proxy } = await open()
  expect([handle.contentType, await handle.resolveHeaders()]).toEqual([
    'application/json',
    { 'x-user': 'ann' },
  ])
  expect(await handle.create()).toBe(handle)
  await Promise.all([handle.append('1'), handle.append('2')])
  await handle.appendStream(ReadableStream.from(['[3]']))
  const { finalOffset } = await handle.close({ body: '4' })
  expect(await (await handle.stream({ live: false })).json()).toEqual([1, 2, 3, 4])
  expect(await handle.head()).toMatchObject({ offset: finalOffset, streamClosed: true })
  await handle.delete()
  expect(await handle.head()).toEqual({ exists: false })
  expect(new Set(proxy.requests.map(({ headers }) => headers['x-user']))).toEqual(new Set(['ann']))
})

test('writable() can be its first call', async () => {
  const { handle, stream } = await open()
  await stream.create()
  await ReadableStream.from(['1', '2']).pipeTo(handle.writable())
  expect(await stream.read()).toEqual([1, 2])
})

test('an IdempotentProducer takes it', async () => {
  const { handle, stream } = await open()
  await stream.create()
  const producer = new IdempotentProducer(handle, 'producer')
  producer.append('1')
  await producer.flush()
  expect(await stream.read()).toEqual([1])
})
