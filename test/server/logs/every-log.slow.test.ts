// What a handler promises wherever it keeps its streams.
import { createStreamDB as createPlainDB, createStateSchema } from '@durable-streams/state/db'
import { stream as readStream } from '@durable-streams/client'
import { MaterializedState } from '@durable-streams/state'
import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { released } from '../../../scripts/released.mjs'
import { join } from '../../presence/support'
import { errorsOf, faults, isLive, isRead, isSse, onCleanup, plainRows, until } from '../../support'
import { mutators, state } from '../support/app.mjs'
import { edit, EVERY_LOG, meter, onLog } from '../support/logs'
import { call, clientOf, insert, issue, plain, readRequest } from '../support/world'

const byId = (rows) => Object.fromEntries(rows.map((row) => [row.id, row]))
const shown = (db) => byId(plainRows(db.collections.issues))
const put =
  (...rows) =>
  (tx) =>
    rows.forEach((row) => tx.issues.upsert(row))
const counted = async ({ rows }) => (await rows('counter')).n?.last

describe.each(EVERY_LOG)('on %s', (kind) => {
  test('writes through two instances are each applied once, and reach the other’s clients', async () => {
    const { instance, errors } = await onLog(kind)
    const sites = await Promise.all([instance(), instance()].map(({ listen }) => listen()))
    const clients = [0, 1, 2, 3].map((n) => sites[n % 2].client(`user ${n}`, { live: n < 2 || 'long-poll' }))
    await Promise.all(clients.map((db) => db.preload()))
    await Promise.all(
      clients.map(async (db, n) => {
        for (let at = 0; at < 10; at++)
          await db.mutate.open({ id: `${n} ${at}`, title: `${n} ${at}` }).confirmed
      }),
    )
    const rows = await instance().rows()
    expect(new Set(Object.values(rows).map(({ number }) => number)).size).toBe(40)
    for (const db of clients) await expect.poll(() => shown(db)).toEqual(rows)
    expect([errors, clients.flatMap(errorsOf)]).toEqual([[], []])
  })

  test('a push that comes again gets its answer from an instance that is stale, or new', async () => {
    const { instance } = await onLog(kind)
    const [first, stale] = [instance(), instance()]
    await stale.push([call('nothing')])
    const writes = [call('count', 'n'), call('close', { id: 'a' })].map((write, n) => ({
      ...write,
      n: [[n, n]],
    }))
    const { applied, refused, receipt } = await first.push(writes, { id: 'w' })
    for (const other of [stale, instance()]) {
      expect(await other.push(writes, { id: 'w' })).toMatchObject({ applied, refused, receipt })
    }
    await first.push([call('nothing')], { id: 'w', seq: 1 })
    expect((await stale.push([call('nothing')], { id: 'w', seq: 2 })).status).toBe(200)
    expect(await counted(stale)).toBe(1)
  })

  test('handle.write sees the newest rows, and rejects with what its recipe throws', async () => {
    const { instance, stream } = await onLog(kind)
    const [one, two] = [instance(), instance()]
    await two.rows()
    await one.handle.write(stream, put(issue('a')))
    const { txid, offset } = await two.handle.write(stream, edit('a', { title: 'New' }))
    expect([typeof txid, offset]).toEqual(['string', (await one.handle.snapshot(stream)).offset])
    await expect(one.handle.write(stream, edit('b', {}))).rejects.toMatchObject({ code: 'row-not-found' })
    await expect(one.handle.write(stream, async () => {})).rejects.toThrow('synchronous')
    expect(await one.rows()).toEqual({ a: issue('a', { title: 'New' }) })
  })

  test('any text is kept, in rows, keys and users', async () => {
    const { instance, stream } = await onLog(kind)
    const texts = [
      '\0',
      '\ud800',
      'a\udc00',
      '\uFFFD',
      '\uFFFD0000',
      '\\u0000',
      '\\\0',
      "'; --",
      '😀',
      '{"a",b}',
    ]
    const long = Array.from({ length: 300 }, () => crypto.randomUUID()).join()
    const rows = [...texts.map((text) => issue(text, { labels: texts })), issue(long, { title: '' })]
    const [writer, follower] = [
      instance({ authorize: () => ({ stream, user: '\0\ud800' }), allow: () => true }),
      instance(),
    ]
    await follower.rows()
    await writer.push([plain(...rows.map((value) => state.issues.insert({ value })))])
    await writer.handle.write(stream, edit('\0', { body: '\ud800\0' }))
    rows[0].body = '\ud800\0'
    for (const reader of [follower, instance()]) expect(await reader.rows()).toEqual(byId(rows))
  })

  test('no reader is sent what was deleted or overwritten, from any offset', async () => {
    const { instance, stream } = await onLog(kind)
    const { handle } = instance()
    const offsets = ['-1', '0', 'snapshot', (await handle.snapshot(stream)).offset]
    offsets.push((await handle.write(stream, put(issue('kept', { body: 'x'.repeat(100) })))).offset)
    await handle.write(stream, put(issue('gone', { title: 'hunter2' })))
    await handle.write(stream, edit('kept', { body: `${'x'.repeat(100)}hunter2` }))
    await handle.write(stream, edit('kept', { body: `${'x'.repeat(100)}public` }))
    await handle.write(stream, (tx) => tx.issues.delete('gone'))
    for (const reader of [handle, instance().handle]) {
      for (const [at, offset] of offsets.entries()) {
        for (const form of ['', '&changes=rows', '&changes=patches']) {
          const text = await (await reader(readRequest(`offset=${offset}${form}`, { user: 'guest' }))).text()
          expect(text).not.toMatch(at < 4 ? /hunter2|gone/ : /hunter2/)
        }
      }
    }
  })

  test('a returning device downloads the rows that changed, however often they did', async () => {
    const { instance, stream } = await onLog(kind)
    const { handle, push, listen, rows } = instance()
    await handle.write(stream, put(...Array.from({ length: 200 }, (_, n) => issue(`${n}`))))
    const { front, client } = await listen()
    const db = client('bob', { live: false })
    await db.preload()
    await handle.write(stream, (tx) => tx.issues.delete('7'))
    for (let round = 0; round < 100; round++)
      await push(Array.from({ length: 1000 }, () => call('count', 'n')))
    await handle.write(stream, put(issue('z'), issue('y')))
    await handle.write(stream, edit('z', { done: true }))
    const read = meter(front)
    await db.sync()
    expect([shown(db), db.collections.counters.get('n').last]).toEqual([await rows(), 100_000])
    expect(read.bytes).toBeLessThan(1000)
    expect(db.collections.issues.get('z')._firstSeq).toBeLessThan(db.collections.issues.get('y')._firstSeq)
  })

  test.each([true, 'long-poll'])(
    'a small change to a large row is small both ways, with live: %s',
    async (live) => {
      const { instance, stream } = await onLog(kind)
      const { handle, listen } = instance()
      await handle.write(stream, put(issue('a', { body: 'x'.repeat(5_000_000), done: false })))
      const { front, client } = await listen()
      const events: any[] = []
      const db = client('ann', { live, onEvent: (event) => events.push(event) })
      await db.preload()
      await until(() => front.open(isLive).length)
      const read = meter(front)
      front.endOpen(isLive)
      await db.write((tx) => tx.issues.update('a', (row) => void (row.done = true))).confirmed
      await until(() => events.at(-1).value.done)
      expect(events.at(-1).value.body).toHaveLength(5_000_000)
      expect(front.requests.find(({ method }) => method === 'POST').body.length).toBeLessThan(500)
      expect(read.bytes).toBeLessThan(1500)
    },
  )

  test('a device rebuilds on a stream that was restored and has grown past it, and keeps its unsent write', async () => {
    const { instance, stream, backUp } = await onLog(kind)
    const { handle, listen, rows } = instance()
    await handle.write(stream, put(issue('a')))
    const restore = await backUp()
    const db = (await listen()).client('ann')
    await db.preload()
    await db.mutate.open({ id: 'lost', title: 'lost' }).confirmed
    db.pause()
    const unsent = db.mutate.open({ id: 'unsent', title: 'unsent' })
    await restore()
    for (const id of 'vwxyz') await instance().handle.write(stream, put(issue(id)))
    db.resume()
    await unsent.confirmed
    await expect.poll(() => Object.keys(shown(db)).sort()).toEqual(['a', 'unsent', ...'vwxyz'])
    expect([shown(db), db.status.connection]).toEqual([await rows(), 'live'])
  })

  test.each([
    ['lacks', 'failed'],
    ['has', undefined],
  ])(
    'an undo leaves a counter at its start after a restore from a backup that %s its write',
    async (has, state) => {
      const { instance, stream, backUp } = await onLog(kind)
      const { handle, listen, rows } = instance()
      await handle.write(stream, put(issue('a', { votes: 0 })))
      const db = (await listen()).client('ann')
      await db.preload()
      const early = has === 'lacks' && (await backUp())
      await db.write((tx) => tx.issues.update('a', (row) => void row.votes++)).confirmed
      const restore = early || (await backUp())
      db.pause()
      const { id } = db.undo()
      await restore()
      for (const id of 'xyz') await instance().handle.write(stream, put(issue(id)))
      db.resume()
      await db.flush()
      expect([(await rows()).a.votes, db.outbox.get(id)?.state]).toEqual([0, state])
    },
  )

  test('a write that was tried while the server was down lands once after a restore', async () => {
    const { instance, backUp } = await onLog(kind)
    let current: any = instance()
    let tries = 0
    const db = clientOf('http://app.test/sync', 'ann', {}, async (url, init) => {
      if (current) return current.handle(new Request(url, init))
      if (init.method === 'POST') tries++
      throw new TypeError('Failed to fetch')
    })
    await db.preload()
    await db.mutate.count('n').confirmed
    const restore = await backUp()
    await db.mutate.count('n').confirmed
    await until(() => db.status.connection === 'live')
    const stopped = current
    current = undefined
    const tried = db.mutate.count('n')
    await until(() => tries)
    await stopped.handle.close()
    await restore()
    current = instance()
    await tried.confirmed
    expect(await counted(current)).toBe(2)
  })

  test('a device of another stream rebuilds, though the two are as long', async () => {
    const storage = memoryStorage()
    const [here, there] = [await onLog(kind), await onLog(kind)]
    const handlers = [here.instance(), there.instance()]
    await handlers[0].handle.write(here.stream, put(issue('a')))
    await handlers[1].handle.write(there.stream, put(issue('b')))
    for (const [at, { handle }] of handlers.entries()) {
      const fetch = (url, init) => handle(new Request(url, init))
      const streamOptions = { url: 'http://app.test/sync', headers: { 'x-user': 'ann' }, fetch }
      const db = (await handlers[at].listen()).client('ann', { storage, streamOptions })
      await db.sync()
      expect(Object.keys(shown(db))).toEqual(['ab'[at]])
      await db.close()
    }
  })

  test.each(['sse', 'long-poll'] as const)('other readers end with the same rows, over %s', async (live) => {
    const { instance, stream, backUp } = await onLog(kind)
    const { handle, push, listen, rows } = instance({ limits: { liveMs: 1500 } })
    await handle.write(stream, put(issue('a', { body: 'Soon gone' }), issue('b')))
    const restore = await backUp()
    const { front } = await listen()
    const options = { url: front.url, headers: { 'x-user': 'guest' } }
    const folded = new MaterializedState()
    const reply = await readStream<any>({ ...options, live, sseResilience: { minConnectionDuration: 0 } })
    const take = (event) => (event.headers.control ? folded.clear() : folded.apply(event))
    onCleanup(reply.subscribeJson(({ items }) => void items.forEach(take)))
    const { schema, type, primaryKey } = state.issues
    const plainState = createStateSchema({ issues: { schema, type, primaryKey } })
    const plainDB = createPlainDB({
      streamOptions: { ...options, contentType: 'application/json' },
      state: plainState,
      live,
    })
    onCleanup(plainDB.close)
    await plainDB.preload()
    const { createStreamDB } = await import(released('src/index.ts', 'ce91964'))
    const old = createStreamDB({
      streamOptions: options,
      server: true,
      state,
      mutators,
      live: live === 'sse' || live,
    })
    onCleanup(old.close)
    await old.preload()
    async function allAgree(databases) {
      const expected = await rows()
      await expect.poll(() => Object.fromEntries(folded.getType('issue'))).toEqual(expected)
      for (const db of databases) await expect.poll(() => shown(db)).toEqual(expected)
    }
    const { _firstSeq } = old.collections.issues.get('a')
    await handle.write(stream, (tx) => tx.issues.update('a', (row) => void delete row.body))
    await handle.write(
      stream,
      (tx) => (tx.issues.delete('b'), tx.issues.insert(issue('c', { body: 'Soon gone' }))),
    )
    await allAgree([plainDB, old])
    expect(old.collections.issues.get('a')._firstSeq).toBe(_firstSeq)

    // They miss more changes than the handler keeps at hand.
    const hold = faults.hold()
    front.rule(isRead, hold)
    await until(() => hold.held.length >= 3)
    await handle.write(stream, (tx) => (tx.issues.delete('a'), tx.issues.upsert(issue('c'))))
    await push(Array.from({ length: 1000 }, () => call('count', 'n')))
    hold.release()
    await allAgree([plainDB, old])

    // That package throws on a reset, which is the protocol's only way to drop rows that a server no longer knows.
    plainDB.close()
    await restore()
    await handle.write(stream, put(issue('d')))
    await allAgree([old])
  })

  test('a client of release 0.2 writes, hears a refusal, and catches up', async () => {
    const { instance, stream } = await onLog(kind)
    const { handle, listen, rows } = instance()
    const { createStreamDB } = await import(released('src/index.ts', 'ce91964'))
    const streamOptions = { url: (await listen()).front.url, headers: { 'x-user': 'ann' } }
    const db = createStreamDB({ streamOptions, server: true, state, mutators, context: { user: 'ann' } })
    onCleanup(db.close)
    await db.preload()
    await db.mutate.open({ id: 'a', title: 'a' }).confirmed
    await db.mutate.nothing().confirmed
    db.pause()
    await handle.write(stream, put(issue('b', { author: 'bob' })))
    await handle.write(stream, edit('a', { votes: 3 }))
    const vote = db.write((tx) => tx.issues.update('a', (row) => void row.votes++))
    db.resume()
    await vote.confirmed
    await expect(db.mutate.close({ id: 'b' }).confirmed).rejects.toThrow('Only its author may.')
    expect([shown(db), shown(db).a.votes]).toEqual([await rows(), 4])
  })

  test('after a restart, a client of release 0.2 still sends the write that it had in flight', async () => {
    const { instance, stream } = await onLog(kind)
    const { createStreamDB } = await import(released('src/index.ts', 'ce91964'))
    let current = instance()
    await current.handle.write(stream, put(issue('a', { body: 'Soon gone' })))
    let isLost = false
    async function fetch(url, init) {
      if (init.method !== 'POST' || isLost) return current.handle(new Request(url, init))
      isLost = true
      await current.handle.write(stream, put(issue('a')))
      current = instance()
      throw new TypeError('Failed to fetch')
    }
    const streamOptions = { url: 'http://app.test/sync', headers: { 'x-user': 'ann' }, fetch }
    const db = createStreamDB({ streamOptions, server: true, state, mutators, live: false, onError() {} })
    onCleanup(db.close)
    await db.preload()
    const { confirmed } = db.mutate.count('n')
    const first = current
    await until(() => current !== first)
    await db.sync()
    await confirmed
    expect([shown(db), await counted(current)]).toEqual([{ a: issue('a') }, 1])
  })

  test('a long-poll that runs out has a cursor that moves on', async () => {
    const { instance } = await onLog(kind)
    const { handle, push } = instance({ limits: { liveMs: 20 } })
    const { offset } = await push([plain(insert('a'))])
    const { status, headers } = await handle(
      readRequest(`offset=${offset}&live=long-poll&cursor=99999999999`),
    )
    expect([status, headers.get('stream-cursor'), headers.get('stream-next-offset')]).toEqual([
      204,
      '100000000000',
      offset,
    ])
  })
})

test.each([
  ['another stream', '?board=two', 'two', ['new'], ['failed']],
  ['the same stream with a new token', '?board=one&token=2', 'one', ['a', 'new', 'old'], []],
  ['the same URL, where a cookie picks another stream', '?board=one', 'two', ['new'], ['failed']],
])(
  'unsent writes go only to their own stream, when the next start is on %s',
  async (_name, query, next, keys, states) => {
    let stream = 'one'
    const { instance } = await onLog('SQLite')
    const { handle, listen } = instance({ authorize: () => ({ stream, user: 'ann' }), allow: () => true })
    await handle.write(stream, put(issue('a')))
    const { front } = await listen()
    const storage = memoryStorage(front.url)
    const first = clientOf(`${front.url}/sync?board=one`, 'ann', { storage })
    await first.preload()
    first.pause()
    first.collections.issues.insert(issue('old'))
    await first.close()
    stream = next
    const second = clientOf(`${front.url}/sync${query}`, 'ann', { storage })
    second.collections.issues.insert(issue('new'))
    await second.flush()
    expect((await handle.snapshot(next)).events.map(({ key }) => key).sort()).toEqual(keys)
    expect(second.outbox.toArray.map(({ state }) => state)).toEqual(states)
  },
)

test('a write does not follow a cookie that picks another stream while its tab is live, and lands once that is back', async () => {
  let stream = 'one'
  const { instance } = await onLog('SQLite')
  const { handle, listen } = instance({ authorize: () => ({ stream, user: 'ann' }), allow: () => true })
  const keysIn = async (name) => (await handle.snapshot(name)).events.map(({ key }) => key).sort()
  await handle.write('two', put(issue('x')))
  const { client, front } = await listen()
  const db = client('ann')
  await db.sync()
  await until(() => front.open(isSse).some(({ status }) => status === 200))
  await handle.write('one', put(issue('first')))
  await until(() => db.collections.issues.has('first'))
  stream = 'two'
  // The answer to a presence request names the new stream, while the read of the old one goes on.
  join(db, { initial: { x: 1 } })
  await until(() => front.requests.some(({ query, status }) => query.presence && status === 200))
  await handle.write('one', put(issue('a')))
  await until(() => db.collections.issues.has('a'))
  const write = db.write((tx) => tx.issues.insert(issue('mine')))
  await expect(write.confirmed).rejects.toThrow('made for another stream')
  await expect(db.outbox.utils.retry(write.id).confirmed).rejects.toThrow('made for another stream')
  stream = 'one'
  await db.sync()
  await db.outbox.utils.retry(write.id).confirmed
  expect([await keysIn('one'), await keysIn('two')]).toEqual([['a', 'first', 'mine'], ['x']])
})

test('nor does a write that was made offline on an initialSnapshot', async () => {
  let stream = 'one'
  const { instance } = await onLog('SQLite')
  const { handle, listen } = instance({ authorize: () => ({ stream, user: 'ann' }), allow: () => true })
  await handle.write('one', put(issue('a')))
  const { client } = await listen()
  const options = { user: 'ann', storage: memoryStorage() }
  const first = client('ann', { ...options, initialSnapshot: await handle.snapshot('one') })
  first.pause()
  const { id } = first.write((tx) => tx.issues.insert(issue('mine')))
  await first.close()
  stream = 'two'
  const second = client('ann', options)
  await second.flush()
  expect([second.outbox.get(id).state, (await handle.snapshot('two')).events]).toEqual(['failed', []])
})

test('unsent writes follow a stream that has moved to another URL', async () => {
  const [from, to] = [await onLog('a URL'), await onLog('a URL')]
  let { stream } = from
  const { handle, listen } = from.instance({ authorize: () => ({ stream, user: 'ann' }), allow: () => true })
  const db = (await listen()).client('ann')
  await db.write((tx) => tx.issues.insert(issue('a'))).confirmed
  db.pause()
  const write = db.write((tx) => tx.issues.insert(issue('mine')))
  ;({ stream } = to)
  db.resume()
  await write.confirmed
  expect((await handle.snapshot(stream)).events.map(({ key }) => key)).toEqual(['mine'])
})

test('a write from before a denial is sent when access returns, though the token has changed', async () => {
  let isDenied = false
  const { instance } = await onLog('SQLite')
  const authorize = () => !isDenied && { stream: 'one', user: 'ann' }
  const { handle, listen } = instance({ authorize, allow: () => true })
  await handle.write('one', put(issue('a')))
  const { front } = await listen()
  const storage = memoryStorage(front.url)
  const open = (token) => clientOf(`${front.url}/sync?token=${token}`, 'ann', { storage })
  const first = open(1)
  await first.preload()
  first.pause()
  first.collections.issues.insert(issue('old'))
  isDenied = true
  first.resume()
  await until(() => !first.collections.issues.has('a'))
  await first.close()
  isDenied = false
  const second = open(2)
  await second.sync()
  await until(() => !second.outbox.size)
  expect((await handle.snapshot('one')).events.map(({ key }) => key).sort()).toEqual(['a', 'old'])
})
