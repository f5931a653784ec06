import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { anyRequest, errorsOf, faults, openDB, startProxy, startServer, until } from '../support'
import { testTurns } from './turns'
import { add, closes, cookieOf, idsOf, shows, startDevice, startHandler, stateOf } from './world'

testTurns(() => memoryStorage())

describe('with no `user`', () => {
  test('a handler that answers too late closes the last user’s store, and the next start has the right one', async () => {
    const device = await startDevice(memoryStorage())
    device.signedIn = 'bob'
    await (await device.synced()).close()
    device.signedIn = 'ann'
    await (await device.synced()).close()
    device.signedIn = 'bob'
    const hold = faults.hold()
    device.proxy.rule(anyRequest, hold)
    const late = device.open({ timeouts: { userMs: 50 } })
    await shows(late, ['a'])
    await add(late, 'by bob').saved
    hold.release()
    await closes(late)
    await late.close()
    expect([idsOf(late), [...late.shown]]).toEqual([[], ['a', 'by bob']])
    await device.proxy.down()
    await shows(device.open(), ['b'])
    await device.proxy.up()
    device.signedIn = 'ann'
    const ann = await device.synced()
    await ann.flush()
    expect([await device.keysOf('ann'), ann.outbox.toArray[0].error.code]).toEqual([['a'], 'user-changed'])
  })

  test('a start waits for a handler that takes 2 s, which is longer than the store may take', async () => {
    const device = await startDevice(memoryStorage())
    await (await device.synced()).close()
    device.signedIn = 'bob'
    device.proxy.once(anyRequest, faults.delay(2000))
    const bob = device.open({ timeouts: { storageMs: 1500 } })
    await add(bob, 'by bob').confirmed
    expect([[...bob.shown].sort(), errorsOf(bob)]).toEqual([['b', 'by bob'], []])
    expect(await device.keysOf('ann')).toEqual(['a'])
  })

  test('a stranger with no access neither sees nor fails the last user’s write, and their rows go', async () => {
    const device = await startDevice(memoryStorage())
    await (await device.withUnsentWrite()).close()
    await device.proxy.up()
    device.banned.add((device.signedIn = 'eve'))
    const eve = device.open()
    await until(() => eve.status.connection === 'unauthorized')
    await eve.close()
    await device.proxy.down()
    const eveOffline = device.open()
    await until(() => eveOffline.status.connection === 'offline')
    await eveOffline.close()
    const ann = device.open({ user: 'ann' })
    await until(() => ann.status.connection === 'offline')
    expect([eve, eveOffline].map(({ shown, outbox }) => shown.size + outbox.size)).toEqual([0, 0])
    expect([...ann.shown]).toEqual(['w'])
    device.signedIn = 'ann'
    await device.proxy.up()
    await ann.flush()
    expect(await device.keysOf('ann')).toEqual(['a', 'w'])
  })

  test('a database that starts after a sign-out finds the store of whoever signs in', async () => {
    const device = await startDevice(memoryStorage())
    await (await device.withUnsentWrite()).destroy()
    await device.proxy.up()
    device.signedIn = undefined
    const db = device.open()
    await until(() => db.status.connection === 'unauthorized')
    expect([idsOf(db), db.status.persistent]).toEqual([[], false])
    device.signedIn = 'ann'
    await until(async () => (await device.keysOf('ann')).includes('w'))
    await shows(db, ['a', 'w'])
    await until(() => db.status.persistent)
    expect(errorsOf(db).filter(({ code }) => code !== 'unauthorized')).toEqual([])
  })

  test('an expired session still opens its store, and one with no access shows none of it', async () => {
    const device = await startDevice(memoryStorage())
    await (await device.synced()).close()
    device.signedIn = undefined
    const expired = device.open()
    await until(() => expired.status.connection === 'unauthorized')
    expect(idsOf(expired)).toEqual(['a'])
    await expired.close()
    device.banned.add((device.signedIn = 'bob'))
    const banned = device.open()
    await until(() => banned.status.connection === 'unauthorized')
    expect([...banned.shown]).toEqual([])
  })

  test('writes in a store that has never had an answer are the first user’s to be named, and nobody else’s', async () => {
    const device = await startDevice(memoryStorage())
    await device.proxy.down()
    const db = device.open()
    await add(db, 'w').saved
    await expect(db.destroy()).rejects.toMatchObject({ code: 'unsent-writes' })
    const pushes = device.proxy.rule(({ method }) => method === 'POST', faults.respond(503))
    await device.proxy.up()
    await until(() => pushes.hits)
    device.signedIn = 'bob'
    pushes.remove()
    await closes(db)
    await db.close()
    await device.open().flush()
    device.signedIn = 'ann'
    await device.open().flush()
    expect([await device.keysOf('ann'), await device.keysOf('bob')]).toEqual([['a', 'w'], ['b']])
  })
})

describe('`user`', () => {
  test('opens its store with no request', async () => {
    const device = await startDevice(memoryStorage())
    await (await device.synced()).close()
    device.proxy.rule(anyRequest, faults.hang())
    await shows(device.open({ user: 'ann' }), ['a'])
    expect(device.proxy.requests.filter(({ method }) => method === 'HEAD')).toEqual([])
  })

  test.each(['ü 😀 "&=#%+\\', '\ud800\0\n', ' '])('may be any text: %j', async (user) => {
    const device = await startDevice(memoryStorage())
    await (await device.synced()).close()
    device.signedIn = user
    await (await device.withUnsentWrite()).destroy()
    await device.proxy.up()
    await device.open({ user }).flush()
    expect(await device.keysOf(user)).toEqual(['w'])
  })

  test.each(['', 7, null])('must not be %j', (user) => {
    const options = { streamOptions: { url: 'http://app.test/' }, state: stateOf(), user }
    expect(() => openDB(options)).toThrow("user must be the user's id")
  })

  test('keeps stores apart with no handler, and takes over one that had no user', async () => {
    const server = await startServer()
    const proxy = await startProxy(server)
    const url = proxy.urlOf(await server.createStream())
    const storage = memoryStorage()
    await proxy.down()
    const outboxes: unknown[] = []
    for (const [index, user] of [undefined, 'ann', 'bob', 'ann', undefined].entries()) {
      const db = openDB({ streamOptions: { url }, state: stateOf(), storage, user })
      await add(db, `${index}`).saved.catch(() => {})
      outboxes.push(idsOf(db).join(''))
      await db.close()
    }
    expect(outboxes).toEqual(['0', '01', '2', '013', '4'])
  })
})

describe('an initialSnapshot', () => {
  test('of another user is not shown', async () => {
    const device = await startDevice(memoryStorage())
    device.signedIn = 'bob'
    const bob = await device.synced({ user: 'bob', initialSnapshot: await device.snapshot('ann') })
    expect([...bob.shown]).toEqual(['b'])
    const unnamed = device.open({ initialSnapshot: await device.snapshot('ann') })
    await closes(unnamed)
    expect([idsOf(unnamed), idsOf(bob)]).toEqual([[], ['b']])
  })

  test('is neither shown nor stored after a sign-out, until its user is back', async () => {
    const device = await startDevice(memoryStorage())
    const initialSnapshot = await device.snapshot('ann')
    await (await device.synced({ initialSnapshot })).destroy()
    device.signedIn = 'bob'
    await (await device.synced()).destroy()
    await device.proxy.down()
    for (const options of [{ initialSnapshot }, { initialSnapshot, user: 'ann' }, { user: 'ann' }]) {
      const db = device.open(options)
      await until(() => db.status.connection === 'offline')
      expect([[...db.shown], db.inspect().storedBytes]).toEqual([[], 0])
      await db.close()
    }
    await device.proxy.up()
    device.signedIn = 'ann'
    await (await device.synced({ initialSnapshot })).close()
    expect(idsOf(device.open({ initialSnapshot }))).toEqual(['a'])
  })
})

test('a handler takes a request that names its user or nobody, and tells other origins who that is', async () => {
  const origin = 'https://app.test'
  const { handle } = await startHandler({ origins: [origin] })
  const ask = async (query, method = 'GET') => {
    const headers = { cookie: cookieOf('ann'), origin }
    const response = await handle(new Request(`http://api.test/?${query}`, { method, headers }))
    await response.text()
    expect(response.headers.get('access-control-expose-headers')).toMatch(/streamdb-user.*streamdb-access/)
    return [response.status, response.headers.get('streamdb-user')]
  }
  expect(await ask('')).toEqual([200, 'ann'])
  expect(await ask('streamdb-user=ann')).toEqual([200, 'ann'])
  expect(await ask('streamdb-user=', 'HEAD')).toEqual([204, 'ann'])
  for (const method of ['GET', 'POST']) expect(await ask('streamdb-user=bob', method)).toEqual([409, 'ann'])
})
