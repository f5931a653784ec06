import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { errorsOf, faults, isAppend, isCatchUp, until } from '../support'
import {
  carries,
  drained,
  failureOf,
  insert,
  keysOf,
  put,
  shown,
  slotOf,
  stateOfWrite,
  todo,
  worldsOnOneServer,
} from './world'

const world = worldsOnOneServer()

/** Each sequence number carries the writes it first carried, or fewer. */
function expectNoReuse(appends) {
  const first = new Map()
  for (const request of appends) {
    const slot = `${request.headers['producer-id']}/${slotOf(request)}`
    if (!first.has(slot)) first.set(slot, keysOf(request))
    expect(first.get(slot)).toEqual(expect.arrayContaining(keysOf(request)))
  }
}

describe('an unknown outcome', () => {
  test('a lost reply is settled by the catch-up, and later writes still land', async () => {
    const { db, proxy, appends, writtenKeys, hear } = await world({ deaf: true })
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
    const scene = await world({ deaf: true, storage: memoryStorage() })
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

  test.each([
    ['discarded', (db, write) => db.outbox.utils.discard(write.id)],
    ['refused after a try that may still land', (_db, write) => failureOf(write)],
  ])('the next write lands once, though a late copy of one that was %s takes its slot', async (name, end) => {
    const { db, proxy, stream, appends, writtenKeys } = await world()
    proxy.once(isAppend, faults.respond(504))
    proxy.rule(carries('a'), faults.respond(name === 'discarded' ? 502 : 400))
    const write = insert(db, 'a')
    await until(() => db.outbox.get(write.id).error)
    await end(db, write)
    proxy.once(carries('b'), async (_request, next) => {
      const [late] = appends()
      const headers = Object.entries(late.headers).filter(([name]) => /^(producer|content-type)/.test(name))
      await fetch(stream.url, { method: 'POST', headers, body: late.body })
      return next()
    })
    await insert(db, 'b').confirmed
    expect(appends().filter(carries('b')).map(slotOf)).toEqual(['0/0', '0/1'])
    expect([await writtenKeys(), db.outbox.size]).toEqual([['a', 'b'], 0])
  })

  test('pause in mid-request neither loses nor doubles the write', async () => {
    const { db, proxy, writtenKeys, hear } = await world({ deaf: true })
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
