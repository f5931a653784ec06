import { createStateSchema } from 'streamdb'
import { createTestStream, memoryStorage } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { anyRequest, faults, isAppend, openDB, plainRows, startProxy, startServer, until } from '../support'

const state = createStateSchema({ notes: { primaryKey: 'id' } })
const note = (id, text = 'hello') => state.notes.upsert({ value: { id, text } })

function inProcess() {
  const stream = createTestStream()
  return { ...stream, read: () => stream.events }
}

/** The controls of a test stream, on the real server. */
async function real() {
  const server = await startServer()
  const stream = await server.createStream()
  const proxy = await startProxy(server)
  return {
    ...stream,
    streamOptions: { url: proxy.urlOf(stream) },
    offline: () => (proxy.rule(anyRequest, faults.reset()), proxy.resetOpen()),
    online: () => proxy.clearRules(),
    refuseNext: (status = 400) => proxy.once(isAppend, faults.respond(status)),
    hold() {
      const hold = faults.hold()
      const rule = proxy.rule(isAppend, hold)
      return () => (rule.remove(), hold.release())
    },
  }
}

describe.each([
  ['a test stream', 'sse', inProcess],
  ['a test stream', 'long-poll', inProcess],
  ['the real server', 'sse', real],
  ['the real server', 'long-poll', real],
])('a database on %s, over %s', (_name, live, createStream) => {
  async function start(options = {}) {
    const stream = await createStream()
    await stream.append(note('a'))
    const open = () => openDB({ streamOptions: stream.streamOptions, state, live, ...options })
    const db = open()
    await db.preload()
    const keysOnStream = async () => (await stream.read()).map(({ key }) => key)
    return { stream, open, db, notes: db.collections.notes, keysOnStream }
  }
  const add = (db, id) => db.write((tx) => tx.notes.insert({ id }))

  test('catches up, follows, and ends with the stream', async () => {
    const { stream, db, notes } = await start({ create: true })
    await stream.append(note('a', 'changed'), note('b'))
    await until(() => notes.has('b'))
    expect(plainRows(notes).map(({ text }) => text)).toEqual(['changed', 'hello'])
    expect(db.status).toMatchObject({ connection: 'live', transport: live })
    await stream.close()
    await until(() => db.status.connection === 'ended')
    await expect(add(db, 'c').confirmed).rejects.toMatchObject({ code: 'refused' })
  })

  test('a write is appended with its txid, and reaches another database', async () => {
    const { stream, open, db } = await start()
    const other = open()
    await other.preload()
    const { id, confirmed } = add(db, 'b')
    await confirmed
    await until(() => other.collections.notes.has('b'))
    expect((await stream.read())[1]).toMatchObject({ key: 'b', headers: { operation: 'insert', txid: id } })
  })

  test('writes made offline outlive a reload, and are sent once', async () => {
    const { stream, open, db, keysOnStream } = await start({ storage: memoryStorage() })
    stream.offline()
    await until(() => db.status.connection === 'offline')
    await Promise.all([add(db, 'b').saved, add(db, 'c').saved])
    await db.close()
    const again = open()
    await again.preload()
    expect([again.collections.notes.size, again.status.pendingWrites]).toEqual([3, 2])
    stream.online()
    await again.sync()
    await until(() => again.outbox.size === 0)
    expect(await keysOnStream()).toEqual(['a', 'b', 'c'])
  })

  test('a refused write is rolled back, and can be retried', async () => {
    const { stream, db, notes, keysOnStream } = await start()
    stream.refuseNext()
    const { id, confirmed } = add(db, 'b')
    await expect(confirmed).rejects.toMatchObject({ code: 'refused', status: 400 })
    expect([notes.has('b'), db.outbox.get(id).state]).toEqual([false, 'failed'])
    await db.outbox.utils.retry(id).confirmed
    expect(await keysOnStream()).toEqual(['a', 'b'])
  })

  test('a write that gets a 503 is tried again', async () => {
    const { stream, db, keysOnStream } = await start()
    stream.refuseNext(503)
    await add(db, 'b').confirmed
    expect(await keysOnStream()).toEqual(['a', 'b'])
  })

  test('a held write stays pending while other events come', async () => {
    const { stream, db, notes, keysOnStream } = await start()
    const release = stream.hold()
    const { confirmed } = add(db, 'b')
    await stream.append(note('c'))
    await until(() => notes.has('c'))
    expect(notes.get('b').$hasPendingWrites).toBe(true)
    release()
    await confirmed
    expect([notes.get('b').$hasPendingWrites, await keysOnStream()]).toEqual([false, ['a', 'c', 'b']])
  })
})
