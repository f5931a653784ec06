import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { errorsOf, faults, isAppend, isRead, until } from '../support'
import {
  drained,
  edit,
  failureOf,
  insert,
  put,
  shown,
  stateOfWrite,
  todo,
  worldsOnOneServer,
} from '../writes/world'

const world = worldsOnOneServer()

/** A store whose transactions can be made to fail, before or after they commit. */
function breakable(storage = memoryStorage(crypto.randomUUID())) {
  const adapter = {
    ...storage,
    fault: undefined,
    async open(...given) {
      const store = await storage.open(...given)
      return {
        close: () => store.close(),
        async transact(...work) {
          if (adapter.fault === 'fails') throw new Error('broken')
          const result = await store.transact(...work)
          if (adapter.fault === 'loses the answer') throw new Error('broken')
          return result
        },
      }
    },
  }
  return adapter
}

describe('a 200 is knowledge', () => {
  test.each([
    ['before the snapshot', false],
    ['only after it', true],
  ])('a snapshot that hides the echo confirms the write, if the 200 came %s', async (_, isLate) => {
    let snapshot = { events: [], offset: '-1' }
    const scene = await world({ deaf: true, rows: [todo('a')], loadSnapshot: async () => snapshot })
    const { db, stream, proxy, writtenKeys } = scene
    const hold = faults.hold({ reply: true })
    if (isLate) proxy.once(isAppend, hold)
    const write = edit(db, 'a', { text: 'mine' })
    await until(() => (isLate ? hold.held.length : stateOfWrite(db, write) === 'sent'))
    const theirs = put(todo('a', { text: 'theirs' }))
    snapshot = { events: [theirs], offset: await stream.append(theirs) }
    await db.resync()
    hold.release()
    await write.confirmed
    expect([shown(db, 'a').text, db.outbox.size, errorsOf(db)]).toEqual(['theirs', 0, []])
    expect((await stream.read()).filter(({ headers }) => headers.txid === write.id)).toHaveLength(1)
    expect((await writtenKeys())[0]).toBe('a')
  })

  test('a snapshot from before the write leaves it shown until its echo', async () => {
    const { db, stream } = await world({
      deaf: true,
      loadSnapshot: async () => ({ events: [], offset: '-1' }),
    })
    const write = insert(db, 'a')
    await until(() => stateOfWrite(db, write) === 'sent')
    await db.resync()
    await write.confirmed
    expect([shown(db, 'a'), (await stream.read()).length]).toEqual([todo('a'), 1])
  })

  test('it is confirmed where a relay drops the txid', async () => {
    const { db, proxy } = await world()
    proxy.rule(isAppend, (request, next) => {
      const body = String(request.body).replace(/"txid"/, '"xxxx"')
      return next({ ...request, body })
    })
    await insert(db, 'a').confirmed
    expect([shown(db, 'a'), db.outbox.size]).toEqual([todo('a'), 0])
  })

  test('a 204 is not: a write whose slot another append took is never shown as sent for it', async () => {
    const { db, proxy, stream, appends, writtenKeys } = await world({ deaf: true })
    proxy.once(isAppend, faults.respond(502))
    const hold = faults.hold()
    proxy.rule((request) => isAppend(request) && appends().length === 2, hold)
    const write = insert(db, 'a')
    await until(() => hold.held.length)
    const headers = Object.entries(appends()[0].headers).filter(([name]) =>
      /^(producer|content-type)/.test(name),
    )
    await fetch(stream.url, { method: 'POST', headers, body: JSON.stringify([put(todo('other'))]) })
    hold.release()
    await until(() => stateOfWrite(db, write) === 'sent')
    expect(await writtenKeys()).toEqual(['other', 'a'])
  })
})

describe('while the store fails', () => {
  async function savedOffline() {
    const storage = breakable()
    const scene = await world({ storage })
    await scene.goOffline()
    await insert(scene.db, 'saved').saved
    storage.fault = 'fails'
    await scene.proxy.up()
    await until(() => scene.db.status.upToDate && scene.db.status.error?.code === 'storage-failed')
    return { ...scene, storage }
  }

  test('a stored write waits for it, and the status says why', async () => {
    const { db, storage, appends, writtenKeys } = await savedOffline()
    await db.sync()
    expect([appends(), db.status.pendingWrites, db.status.error.code]).toEqual([[], 1, 'storage-failed'])
    storage.fault = undefined
    await drained(db)
    expect(await writtenKeys()).toEqual(['saved'])
  })

  test('a write that could not be saved is still sent, after those before it', async () => {
    const { db, writtenKeys } = await savedOffline()
    await insert(db, 'unsaved').confirmed
    expect(await writtenKeys()).toEqual(['saved', 'unsaved'])
  })

  test('`send` does not wait', async () => {
    const storage = breakable()
    const { db } = await world({ storage, send: () => ({ confirmBy: 'reply' }) })
    db.pause()
    const write = insert(db, 'a')
    await write.saved
    storage.fault = 'fails'
    db.resume()
    await write.confirmed
    expect(db.outbox.size).toBe(0)
  })

  test('a write that was stored without its tab knowing lands once, though two tabs send it at once', async () => {
    const shared = memoryStorage(crypto.randomUUID())
    const storage = breakable(shared)
    const { db, open, proxy, writtenKeys } = await world({ storage })
    const hold = faults.hold()
    proxy.rule(isAppend, hold)
    storage.fault = 'loses the answer'
    await expect(insert(db, 'a').saved).rejects.toMatchObject({ code: 'storage-failed' })
    const other = open({ storage: shared })
    await other.preload()
    await until(() => hold.held.length === 2)
    hold.release()
    await Promise.all([db, other].map(drained))
    expect(await writtenKeys()).toEqual(['a'])
  })
})

test('a write made before the store was first read is saved, though nothing else happens', async () => {
  const storage = memoryStorage()
  const { db, open } = await world({ storage, preload: false })
  db.pause()
  const write = insert(db, 'a')
  let isSaved = false
  write.saved.then(() => (isSaved = true))
  await until(() => isSaved)
  const other = open()
  other.pause()
  other.subscribeStatus(() => {})
  await until(() => other.outbox.has(write.id))
})

test('every write that another tab discards is rejected, however many there are', async () => {
  const { db, open } = await world({ storage: memoryStorage() })
  const other = open()
  for (const tab of [db, other]) tab.pause()
  const writes = Array.from({ length: 240 }, (_, index) => insert(db, `k${index}`))
  await writes.at(-1).saved
  other.subscribeStatus(() => {})
  await until(() => other.outbox.size === 240)
  const unwanted = writes.filter((_, index) => index % 2)
  for (const { id } of unwanted) other.outbox.utils.discard(id)
  await other.close()
  db.resume()
  const errors = await Promise.all(unwanted.map(failureOf))
  expect(new Set(errors.map(({ code }) => code))).toEqual(new Set(['discarded']))
})

describe('while the store is full', () => {
  const debounce = { key: 'a', ms: 10 }
  const type = (db, text) =>
    db.write((tx) => tx.todos.update('a', (row) => void (row.text = text)), { debounce })

  /** It has no room for a record that is longer than `room`. */
  function cramped(storage, room = Infinity) {
    const limited = (tx) => ({
      ...tx,
      put(key, value) {
        if (value.length > adapter.room) throw new DOMException('Full.', 'QuotaExceededError')
        tx.put(key, value)
      },
    })
    const adapter = {
      ...storage,
      room,
      async open(...given) {
        const store = await storage.open(...given)
        return {
          close: () => store.close(),
          transact: (work, options) => store.transact((tx) => work(limited(tx)), options),
        }
      },
    }
    return adapter
  }

  test('a debounced write that does not fit goes to send, and so does the write behind it', async () => {
    const sent = []
    const send = ({ id }) => (sent.push(id), { confirmBy: 'reply' })
    const { db } = await world({
      storage: cramped(memoryStorage(), 10_000),
      rows: [todo('a')],
      send,
      onError() {},
    })
    db.pause()
    const large = type(db, 'x'.repeat(50_000))
    await expect(large.saved).rejects.toMatchObject({ code: 'storage-full' })
    const small = insert(db, 'b')
    await small.saved
    db.resume()
    await small.confirmed
    expect(sent).toEqual([large.id, small.id])
  })

  test('a debounced write that its tab could not seal holds up no other', async () => {
    const storage = cramped(memoryStorage())
    const { db, open, writtenKeys } = await world({ storage, rows: [todo('a')], onError() {} })
    const other = open()
    other.pause()
    await other.preload()
    await other.write((tx) => tx.todos.update('a', (row) => void (row.text = 'typed')), {
      debounce: { key: 'a', ms: 500 },
    }).saved
    storage.room = 0
    await other.close()
    await until(() => db.outbox.size)
    await insert(db, 'b').confirmed
    expect(await writtenKeys()).toEqual(['a', 'b'])
  })
})

describe('flush', () => {
  test('starts the database, sends what an earlier page saved, and leaves nothing for the next', async () => {
    const { db, open, goOffline, proxy, writtenKeys } = await world({ storage: memoryStorage() })
    await goOffline()
    for (const key of 'ab') insert(db, key)
    await db.close()
    await proxy.up()
    const worker = open({ live: false })
    await worker.flush()
    await worker.close()
    expect(await writtenKeys()).toEqual(['a', 'b'])
    await proxy.down()
    const next = open()
    await next.flush()
    expect([next.outbox.size, next.collections.todos.size]).toEqual([0, 2])
  })

  test('does not wait for a failed write', async () => {
    const { db, proxy } = await world()
    proxy.rule(isAppend, faults.respond(422))
    const write = insert(db, 'a')
    await db.flush()
    expect(stateOfWrite(db, write)).toBe('failed')
  })

  test('cuts a backoff short', async () => {
    const { db, proxy, writtenKeys } = await world({
      streamOptions: { backoffOptions: { initialDelay: 1e6, maxDelay: 1e6 } },
    })
    proxy.once(isAppend, faults.respond(503))
    insert(db, 'a')
    await until(() => db.status.error)
    await db.flush()
    expect(await writtenKeys()).toEqual(['a'])
  })

  test('ends with its signal, or with close', async () => {
    const { db, proxy } = await world()
    proxy.rule((request) => !isRead(request), faults.hang())
    insert(db, 'a')
    await expect(db.flush({ signal: AbortSignal.timeout(20) })).rejects.toMatchObject({
      name: 'TimeoutError',
    })
    const flushed = expect(db.flush()).rejects.toMatchObject({ code: 'closed' })
    await db.close()
    await flushed
  })
})
