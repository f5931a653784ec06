import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { errorsOf, faults, isAppend, isCatchUp, isLive, isRead, sleep, until } from '../support'
import { carries, drained, edit, failureOf, insert, keysOf, put, record, shown } from './world'
import { slotOf, stateOfWrite, todo, useWorld } from './world'

const world = useWorld()

/** A database whose live read delivers nothing, so only a catch-up shows it an echo. */
async function deafWorld(options) {
  const scene = await world({ ...options, preload: false })
  scene.deafness = scene.proxy.rule(isLive, faults.hangAfterHeaders())
  await scene.db.preload()
  scene.hear = () => {
    scene.deafness.remove()
    scene.proxy.resetOpen(isLive)
  }
  return scene
}

/** Each sequence number carries the writes it first carried, or fewer. */
function expectNoReuse(appends) {
  const first = new Map()
  for (const request of appends) {
    const slot = `${request.headers['producer-id']}/${slotOf(request)}`
    if (!first.has(slot)) first.set(slot, keysOf(request))
    expect(first.get(slot)).toEqual(expect.arrayContaining(keysOf(request)))
  }
}

describe('appends', () => {
  test('carry one producer and rising numbers, also after a reload', async () => {
    const { db, open, appends } = await world({ storage: memoryStorage() })
    await insert(db, 'a').confirmed
    await insert(db, 'b').confirmed
    await db.close()
    await insert(open(), 'c').confirmed
    expect(appends().map(slotOf)).toEqual(['0/0', '0/1', '0/2'])
    expect(new Set(appends().map(({ headers }) => headers['producer-id'])).size).toBe(1)
  })

  test('wait for a catch-up after a start and after a reconnect', async () => {
    const { db, proxy, appends, goOffline } = await world({ preload: false })
    for (const key of ['start', 'reconnect']) {
      const hold = faults.hold()
      proxy.rule(isRead, hold)
      if (key === 'reconnect') await goOffline().then(proxy.up)
      const write = insert(db, key)
      await until(() => hold.held.length)
      await sleep(150)
      expect(appends().filter(carries(key))).toEqual([])
      hold.release()
      await write.confirmed
    }
  })

  test('the next goes when the last is accepted: not before, and with no wait for the echo', async () => {
    const { db, proxy, appends, hear } = await deafWorld()
    const hold = faults.hold({ reply: true })
    proxy.once(isAppend, hold)
    const first = insert(db, 'a')
    await until(() => hold.held.length)
    const second = insert(db, 'b')
    await sleep(100)
    expect(appends()).toHaveLength(1)
    hold.release()
    await until(() => stateOfWrite(db, second) === 'sent')
    expect([stateOfWrite(db, first), db.status.pendingWrites]).toEqual(['sent', 2])
    hear()
    await drained(db)
  })

  test('an update behind a sent one builds on it', async () => {
    const { db, written } = await deafWorld({ rows: [todo('a')] })
    for (const fields of [{ done: true }, { text: 'second' }]) {
      const write = edit(db, 'a', fields)
      await until(() => stateOfWrite(db, write) === 'sent')
    }
    expect((await written())[1].value).toEqual({ id: 'a', text: 'second', done: true })
  })

  test('queued writes share an append, up to a size, and a large write is not split', async () => {
    const { db, appends, writtenKeys } = await world()
    db.pause()
    const keys = Array.from({ length: 30 }, (_, index) => `k${index}`)
    const text = 'x'.repeat(50_000)
    for (const key of keys) insert(db, key, { text })
    const large = keys.map((key) => `large ${key}`)
    db.collections.todos.insert(large.map((key) => todo(key, { text })))
    db.resume()
    await drained(db)
    expect(appends().map((request) => keysOf(request).length)).toEqual([10, 10, 10, 30])
    expect(await writtenKeys()).toEqual([...keys, ...large])
  })

  test('4,000 queued writes arrive once and in order', async () => {
    const { db, appends, writtenKeys } = await world({ storage: memoryStorage() })
    const keys = Array.from({ length: 4000 }, (_, index) => `k${index}`)
    await Promise.all(keys.map((key) => insert(db, key).confirmed))
    expect(await writtenKeys()).toEqual(keys)
    expect(appends().length).toBeLessThan(10)
  })

  test.each([400, 403, 413])('if a shared append gets %i, only the write at fault fails', async (status) => {
    const { db, proxy, writtenKeys } = await world()
    proxy.rule(carries('f'), faults.respond(status))
    proxy.rule(carries('k'), faults.respond(status))
    db.pause()
    for (const key of 'abcdefghijkl') insert(db, key)
    const states = record(db.collections.todos, () => db.collections.todos.size)
    db.resume()
    await until(() => db.status.pendingWrites === 0)
    expect(db.outbox.toArray.map(({ state, changes }) => state + changes[0].key)).toEqual([
      'failedf',
      'failedk',
    ])
    expect([(await writtenKeys()).join(''), states]).toEqual(['abcdeghijl', [12, 11, 10]])
  })

  test('a 413 for the sum of the writes fails none', async () => {
    const { db, proxy, writtenKeys } = await world()
    proxy.rule((request) => isAppend(request) && keysOf(request).length > 2, faults.respond(413))
    db.pause()
    for (const key of 'abcdefghi') insert(db, key)
    db.resume()
    await drained(db)
    expect((await writtenKeys()).join('')).toBe('abcdefghi')
  })
})

describe('an unknown outcome', () => {
  test('a lost reply is settled by the catch-up, and later writes still land', async () => {
    const { db, proxy, appends, writtenKeys, hear } = await deafWorld()
    const drop = proxy.once(isAppend, faults.dropReply())
    const first = insert(db, 'a')
    await until(() => drop.hits)
    insert(db, 'b')
    await first.confirmed
    hear()
    await drained(db)
    expect([await writtenKeys(), appends().map(keysOf)]).toEqual([
      ['a', 'b'],
      [['a'], ['b']],
    ])
  })

  test.each([
    ['in one run', false],
    ['over a reload', true],
  ])('a retry carries no more writes than the try that may still land: %s', async (_, reload) => {
    const { db, open, proxy, server, stream, appends, writtenKeys } = await world({
      storage: memoryStorage(),
    })
    proxy.once(isAppend, faults.hang())
    insert(db, 'a')
    const slow = await until(() => appends()[0])
    insert(db, 'b')
    // The first try arrives after the catch-up, just ahead of the retry.
    proxy.once(isAppend, async (_request, next) => {
      const headers = Object.entries(slow.headers).filter(([name]) => /^(producer|content-type)/.test(name))
      await fetch(server.url + stream.path, { method: 'POST', headers, body: slow.body })
      return next()
    })
    if (reload) await db.close()
    else proxy.resetOpen(isAppend)
    const client = reload ? open() : db
    await client.preload()
    await drained(client)
    expect(await writtenKeys()).toEqual(['a', 'b'])
    expectNoReuse(appends())
  })

  test('a write that landed while the app was closed is not sent again, though the producer is forgotten', async () => {
    const scene = await deafWorld({ storage: memoryStorage() })
    const { db, open, proxy, server, stream, appends, writtenKeys } = scene
    const hold = faults.hold({ reply: true })
    proxy.once(isAppend, hold)
    insert(db, 'a')
    await until(() => hold.held.length)
    insert(db, 'b')
    await db.close()
    server.store.get(stream.path).producers.clear()
    scene.hear()
    const next = open()
    await next.preload()
    await drained(next)
    expect([await writtenKeys(), appends().filter(carries('a')).length]).toEqual([['a', 'b'], 1])
  })

  test('the number of a discarded write is not given to another', async () => {
    const { db, proxy, appends, writtenKeys } = await world()
    proxy.rule(carries('a'), faults.respond(502))
    const write = insert(db, 'a')
    await until(() => db.outbox.get(write.id).error)
    db.outbox.utils.discard(write.id)
    await insert(db, 'b').confirmed
    expect(await writtenKeys()).toEqual(['b'])
    expectNoReuse(appends())
  })

  test('nor is the number of a write that was refused after a try that may still land', async () => {
    const { db, proxy, appends } = await world()
    proxy.once(isAppend, faults.respond(504))
    proxy.once(isAppend, faults.respond(400))
    await failureOf(insert(db, 'a'))
    await insert(db, 'b').confirmed
    expectNoReuse(appends())
  })

  test('pause in mid-request neither loses nor doubles the write', async () => {
    const { db, proxy, writtenKeys, hear } = await deafWorld()
    const hold = faults.hold({ reply: true })
    proxy.once(isAppend, hold)
    insert(db, 'a')
    await until(() => hold.held.length)
    db.pause()
    insert(db, 'b')
    hear()
    db.resume()
    await drained(db)
    expect(await writtenKeys()).toEqual(['a', 'b'])
  })

  test.each([
    [
      'a captive portal’s 200',
      faults.respond(200, { headers: { 'content-type': 'text/html' }, body: '<p>Hi' }),
    ],
    ['a bare 204', faults.respond(204)],
  ])('%s is not an acceptance', async (_, fault) => {
    const { db, proxy, writtenKeys } = await world()
    const portal = proxy.rule(isAppend, fault)
    const write = insert(db, 'a')
    await until(() => portal.hits >= 3)
    expect([stateOfWrite(db, write), shown(db, 'a')]).toEqual(['queued', todo('a')])
    portal.remove()
    await write.confirmed
    expect(await writtenKeys()).toEqual(['a'])
  })
})

describe('the producer', () => {
  const appendAs = (stream, id, epoch, seq) =>
    fetch(stream.url, {
      method: 'POST',
      headers: {
        'content-type': 'application/json',
        'producer-id': id,
        'producer-epoch': epoch,
        'producer-seq': seq,
      },
      body: JSON.stringify([put(todo('other'))]),
    })

  test.each([
    ['is forgotten: 409', 409, ({ server, stream }) => server.store.get(stream.path).producers.clear()],
    ['has a newer epoch: 403', 403, ({ stream }, id) => appendAs(stream, id, 7, 0)],
    ['has used the number: 204', 204, ({ stream }, id) => appendAs(stream, id, 0, 1)],
  ])('%s, and the writes go on after a catch-up', async (_, status, upset) => {
    let asked = 0
    const scene = await world({ onUnauthorized: () => asked++ })
    const { db, proxy, appends, writtenKeys } = scene
    await insert(db, 'a').confirmed
    await upset(scene, appends()[0].headers['producer-id'])
    await insert(db, 'b').confirmed
    await insert(db, 'c').confirmed
    expect((await writtenKeys()).filter((key) => key !== 'other')).toEqual(['a', 'b', 'c'])
    const [, rejected, again] = appends()
    expect([rejected.status, asked, errorsOf(db)]).toEqual([status, 0, []])
    const between = proxy.requests.slice(proxy.requests.indexOf(rejected), proxy.requests.indexOf(again))
    expect(between.some(isCatchUp)).toBe(true)
  })

  test('a server that keeps reporting a gap gets a backoff, and nothing is rolled back', async () => {
    const { db, proxy } = await world()
    const gaps = proxy.rule(isAppend, faults.respond(409, { headers: { 'producer-expected-seq': '9' } }))
    const write = insert(db, 'a')
    await until(() => db.status.error)
    expect(stateOfWrite(db, write)).toBe('queued')
    gaps.remove()
    await write.confirmed
  })

  test('a server that ignores its headers still gets each write once', async () => {
    const { db, proxy, writtenKeys } = await world()
    proxy.rule(isAppend, faults.dropReply(), { times: 2 })
    proxy.rule(isAppend, (request, next) =>
      next({ ...request, headers: { 'content-type': 'application/json' } }),
    )
    for (const key of 'abcd') await insert(db, key).confirmed
    expect((await writtenKeys()).join('')).toBe('abcd')
  })
})
