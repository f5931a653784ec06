import { createLiveQueryCollection, createStreamDB, gt } from 'streamdb'
import { createPresence } from 'streamdb/presence'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { state } from '../server/support/app.mjs'
import { onLog } from '../server/support/logs'
import { errorsOf, faults, onCleanup, sleep, startServer, until } from '../support'
import { at, cursor, isPresence, join, seenBy, untilSees } from './support'

async function setUp(options = {}) {
  const log = await onLog('a URL')
  const instance = log.instance(options)
  return { log, ...instance, ...(await instance.listen()) }
}

test('peers see each other, under the names that the handler gives, until they close', async () => {
  const { client, log } = await setUp()
  const [ann, guest] = [join(client('ann')), join(client('guest'))]
  ann.set({ x: 1 })
  await untilSees(guest, ['ann 1'])
  expect(seenBy(ann)).toEqual([])
  guest.set({ x: 2 })
  await untilSees(ann, ['guest 2'])
  ann.close()
  expect(seenBy(ann)).toEqual([])
  await untilSees(guest, [])
  expect(log.errors).toEqual([])
})

test('it is never stored, queued or undone', async () => {
  const { client, log } = await setUp()
  const db = client('ann')
  await db.preload()
  const [offset, events] = [db.offset, await log.remote.read()]
  join(db).set({ x: 424242 })
  await untilSees(join(client('bob')), ['ann 424242'])
  await db.sync()
  expect(db.status).toMatchObject({ pendingWrites: 0, canUndo: false })
  expect([db.offset, db.outbox.size, await log.remote.read()]).toEqual([offset, 0, events])
})

test('rows, names and the whole stream are separate rooms, which share one live read', async () => {
  const { client, front } = await setUp()
  const places = [
    { at: undefined },
    { name: 'viewers' },
    ...Array.from({ length: 50 }, (_, key) => ({ at: at(key) })),
  ]
  const [ann, bob] = [client('ann'), client('bob')]
  places.forEach((place, x) => join(ann, { ...place, initial: { x } }))
  const rooms = places.map((place) => join(bob, place))
  for (const [x, room] of rooms.entries()) await untilSees(room, [`ann ${x}`])
  expect(new Set(rooms.map(({ peers }) => peers.toArray[0]?.id)).size).toBe(1)
  await until(() => front.open(isPresence('live')).length === 2)
  expect(front.requests.filter(isPresence('live')).length).toBe(2)
})

test('streams are separate', async () => {
  const server = await startServer()
  const streams = { a: (await server.createStream()).url, b: (await server.createStream()).url }
  const authorize = ({ headers }) => ({
    user: headers.get('x-user'),
    stream: streams[headers.get('x-user')[0]],
  })
  const { client } = await setUp({ authorize })
  const [ann, bob] = ['ann', 'bob'].map((user) => join(client(user), { initial: { x: 1 } }))
  join(client('abe'), { initial: { x: 2 } })
  join(client('bea'), { initial: { x: 3 } })
  await untilSees(ann, ['abe 2'])
  await untilSees(bob, ['bea 3'])
})

test('two presences of one tab in one room are one peer, and its other tabs are peers', async () => {
  const { client } = await setUp()
  const db = client('ann')
  const [first, second] = [join(db, { initial: { x: 1 } }), join(db, { initial: { x: 2 } })]
  const otherTab = join(client('ann'), { initial: { x: 3 } })
  await untilSees(otherTab, ['ann 2'])
  await untilSees(first, ['ann 3'])
  expect(seenBy(join(db))).toEqual(['ann 3'])
  second.close()
  await untilSees(otherTab, ['ann 1'])
  first.set(undefined)
  await untilSees(otherTab, [])
  expect(seenBy(first)).toEqual(['ann 3'])
})

test('a tab that moves between rooms, or closes one and opens it again, is only where it ends', async () => {
  const { client } = await setUp()
  const [ann, bob] = [client('ann'), client('bob')]
  const [inA, inB] = [join(bob), join(bob, { at: at('b') })]
  let own = join(ann, { initial: { x: 0 } })
  await untilSees(inA, ['ann 0'])
  for (let x = 1; x <= 20; x++) {
    if (x === 10) join(ann, { at: at('elsewhere') })
    own.close()
    own = join(ann, { at: at(x % 3 ? 'b' : 'a'), initial: { x } })
    if (x % 2) await sleep(3 * x)
  }
  await untilSees(inB, ['ann 20'])
  await untilSees(inA, [], 5000)
})

test('set at every pointer move sends a bounded number of requests, and the last state wins', async () => {
  const { client, front } = await setUp()
  const [ann, bob] = [join(client('ann'), { initial: { x: 0 } }), join(client('bob'))]
  await untilSees(bob, ['ann 0'])
  const seen: number[] = []
  bob.peers.subscribeChanges((changes) => seen.push(...changes.map(({ value }) => value.state.x)))
  const startedAt = Date.now()
  for (let x = 1; x <= 5000; x++) {
    ann.set({ x })
    if (x % 10 === 0) await sleep(1)
  }
  await untilSees(bob, ['ann 5000'])
  const sent = front.requests.filter(
    (request) => isPresence()(request) && request.headers['x-user'] === 'ann',
  )
  expect(sent.length).toBeLessThan(5 + (Date.now() - startedAt) / 50)
  expect(seen.length).toBeGreaterThan(1)
  expect(seen).toEqual([...seen].sort((a, b) => a - b))
})

test('moving its only presence from row to row keeps a tab to 20 requests a second', async () => {
  const { client, front } = await setUp()
  const db = client('ann')
  const startedAt = Date.now()
  for (let key = 0; key < 100; key++) {
    const own = join(db, { at: at(key), initial: { x: key } })
    await sleep(16)
    own.close()
  }
  expect(front.requests.filter(isPresence()).length).toBeLessThanOrEqual(1 + (Date.now() - startedAt) / 50)
})

test("a peer whose state fails the schema is left out until it passes, and states are the schema's output", async () => {
  const { client } = await setUp()
  const ann = join(client('ann'), { schema: z.any(), initial: { x: '1' } })
  const bob = join(client('bob'), { schema: z.object({ x: z.string().transform((text) => text.length) }) })
  await untilSees(bob, ['ann 1'])
  ann.set(null)
  await untilSees(bob, [])
  ann.set({ x: 'four' })
  await untilSees(bob, ['ann 4'])
})

test('peers works in a live query, which a close empties', async () => {
  const { client } = await setUp()
  const bob = join(client('bob'))
  const query = createLiveQueryCollection((q) =>
    q.from({ peer: bob.peers }).where(({ peer }) => gt(peer.state.x, 5)),
  )
  await query.preload()
  onCleanup(() => query.cleanup())
  const ann = join(client('ann'), { initial: { x: 1 } })
  await untilSees(bob, ['ann 1'])
  expect(query.size).toBe(0)
  ann.set({ x: 6 })
  await until(() => query.size === 1)
  bob.close()
  expect(query.size).toBe(0)
})

test('pause takes a tab out and keeps it quiet, and resume brings its latest state', async () => {
  const { client, front } = await setUp()
  const db = client('ann')
  const [ann, bob] = [join(db, { initial: { x: 1 } }), join(client('bob'), { initial: { x: 0 } })]
  await Promise.all([untilSees(bob, ['ann 1']), untilSees(ann, ['bob 0'])])
  db.pause()
  expect(seenBy(ann)).toEqual([])
  await untilSees(bob, [], 5000)
  ann.set({ x: 222 })
  await sleep(300)
  expect(front.requests.filter(({ body }) => String(body).includes('"x":222'))).toEqual([])
  db.resume()
  await Promise.all([untilSees(bob, ['ann 222']), untilSees(ann, ['bob 0'])])
})

test('closing the database closes its presence, and leaves no request open', async () => {
  const { client, front } = await setUp()
  const db = client('ann')
  const [ann, bob] = [join(db, { initial: { x: 1 } }), join(client('bob'))]
  await untilSees(bob, ['ann 1'])
  await db.close()
  ann.set({ x: 2 })
  await untilSees(bob, [], 5000)
  await until(() => !front.open(({ headers }) => headers['x-user'] === 'ann').length)
  expect(() => join(db)).toThrow(expect.objectContaining({ code: 'closed' }))
})

test('a leave waits for no token, and also goes with one for a gateway', async () => {
  const { client, front } = await setUp()
  let token: string | Promise<string> = 'ann'
  const streamOptions = { url: `${front.url}/sync?app=1`, headers: { 'x-user': () => token, 'x-app': 'one' } }
  const db = client('ann', { streamOptions, live: 'long-poll' })
  join(db, { initial: { x: 1 } })
  await untilSees(join(client('bob')), ['ann 1'])
  let giveToken!: (token: string) => void
  token = new Promise((resolve) => (giveToken = resolve))
  const leaves = () => front.requests.filter(isPresence('leave'))
  await db.close()
  await until(() => leaves()[0]?.status === 204)
  giveToken('ann')
  await until(() => leaves().length === 2)
  expect(leaves().map(({ query, headers }) => [query.app, headers['x-app'], headers['x-user']])).toEqual([
    ['1', 'one', undefined],
    ['1', 'one', 'ann'],
  ])
})

describe('the network', () => {
  test('a tab that is cut off sees nobody, is gone for others, and comes back by itself', async () => {
    const { client, listen } = await setUp()
    const other = await listen()
    const [ann, bob] = [
      join(other.client('ann'), { initial: { x: 1 } }),
      join(client('bob'), { initial: { x: 0 } }),
    ]
    await untilSees(bob, ['ann 1'])
    await until(() =>
      other.front.requests.some(({ body, status }) => status && String(body).includes('"read"')),
    )
    await other.front.down()
    await Promise.all([untilSees(bob, [], 5000), untilSees(ann, [], 5000)])
    ann.set({ x: 2 })
    await other.front.up()
    await Promise.all([untilSees(bob, ['ann 2'], 5000), untilSees(ann, ['bob 0'], 5000)])
  })

  test('a peer does not flicker when live reads are renewed, or broken', async () => {
    const { client, front } = await setUp({ limits: { liveMs: 1100 } })
    const [ann, bob] = [join(client('ann'), { initial: { x: 1 } }), join(client('bob'))]
    await untilSees(bob, ['ann 1'])
    const changes: string[] = []
    bob.peers.subscribeChanges((all) => changes.push(...all.map(({ type }) => type)), {
      includeInitialState: true,
    })
    await until(() => front.requests.filter(isPresence('live')).length >= 4)
    front.resetOpen(isPresence('live'))
    await until(() => front.requests.filter(isPresence('live')).length >= 8)
    ann.set({ x: 2 })
    await untilSees(bob, ['ann 2'])
    expect(changes).toEqual(['insert', 'update'])
  })

  test.each([
    ['moves to another', (db) => join(db, { at: at('b'), initial: { x: 2 } })],
    ['is in no other', () => {}],
  ])('a tab says again that it has left a room, if that was lost and it %s', async (_, goOn) => {
    const { client, listen } = await setUp()
    const other = await listen()
    const db = other.client('ann', { live: 'long-poll' })
    const [ann, bob] = [join(db, { initial: { x: 1 } }), join(client('bob'))]
    await untilSees(bob, ['ann 1'])
    const leavesA = ({ body }) => body.includes('"a"]}')
    const lost = other.front.once(leavesA, faults.respond(503))
    ann.close()
    goOn(db)
    await untilSees(bob, [])
    expect([lost.hits, other.front.requests.filter(leavesA).length > 1]).toEqual([1, true])
  })

  test('it polls behind a proxy that holds SSE back', async () => {
    const { client, front } = await setUp()
    front.rule(isPresence('live'), faults.bufferBody())
    const [ann, bob] = [join(client('ann'), { initial: { x: 1 } }), join(client('bob'))]
    await untilSees(bob, ['ann 1'], 4000)
    ann.close()
    await untilSees(bob, [], 4000)
  })

  /** Ann's database has loaded with a token that is no longer good. `onUnauthorized` renews it. */
  async function withExpiredToken(token) {
    const { client, front } = await setUp()
    const streamOptions = { url: `${front.url}/sync`, headers: { 'x-user': () => token } }
    const db = client('ann', { streamOptions, live: false, onUnauthorized: () => void (token = 'ann') })
    await db.preload()
    token = ''
    return { client, front, db }
  }

  test('an expired token is renewed through onUnauthorized', async () => {
    const { client, db } = await withExpiredToken('')
    join(db, { initial: { x: 1 } })
    await untilSees(join(client('bob')), ['ann 1'])
  })

  test('a token that expires during a network fault is renewed too', async () => {
    const { client, front, db } = await withExpiredToken('ann')
    front.once(isPresence(), faults.reset())
    join(db, { initial: { x: 1 } })
    await until(() => front.requests.some(({ status }) => status === 401))
    await untilSees(join(client('bob')), ['ann 1'])
  })

  test('a refusal that follows a network fault is reported, once', async () => {
    const { client, front } = await setUp()
    const db = client('ann', { live: 'long-poll' })
    front.once(isPresence(), faults.reset())
    const refusals = front.rule(isPresence(), faults.respond(400, { body: 'Not today.' }))
    join(db, { initial: { x: 1 } })
    await until(() => refusals.hits > 2)
    expect(errorsOf(db)).toMatchObject([{ code: 'refused', message: expect.stringContaining('Not today.') }])
  })

  test('too many rooms are reported once, with the limit', async () => {
    const { client, front } = await setUp({ limits: { presenceRooms: 2 } })
    const db = client('ann')
    const rooms = ['a', 'b', 'c'].map((key) => join(db, { at: at(key), initial: { x: 1 } }))
    for (let x = 2; x <= 4; x++) {
      rooms[2]?.set({ x })
      await until(() => front.requests.some(({ body, status }) => status && body.includes(`"x":${x}`)))
    }
    expect(errorsOf(db).map(({ message }) => message)).toEqual([
      expect.stringContaining('limits.presenceRooms'),
    ])
    rooms[2]?.close()
    await untilSees(join(client('bob')), ['ann 1'])
  })

  test('a room over the limit leaves the others as they are, and is entered once there is a place', async () => {
    const { client } = await setUp({ limits: { presenceRooms: 2 } })
    const [ann, bob] = [client('ann'), client('bob')]
    const [inA, inB] = ['a', 'b'].map((key) => join(ann, { at: at(key), initial: { x: 1 } }))
    const [bobInA, bobInC] = [join(bob, { initial: { x: 0 } }), join(bob, { at: at('c') })]
    await untilSees(bobInA, ['ann 1'])
    join(ann, { at: at('c'), initial: { x: 3 } })
    await until(() => errorsOf(ann).length)
    inA!.set({ x: 2 })
    await Promise.all([untilSees(bobInA, ['ann 2']), untilSees(inA, ['bob 0'])])
    expect(seenBy(bobInC)).toEqual([])
    inB!.close()
    await untilSees(bobInC, ['ann 3'])
  })
})

describe('bad input', () => {
  test.each([
    [{ schema: undefined }, 'needs schema'],
    [{ at: { collection: 'isues', key: 'a' } }, 'none named isues'],
    [{ at: at(undefined) }, 'at.key'],
    [{ at: at('k'.repeat(2000)) }, '1024 bytes'],
    [{ initial: { x: 'left' } }, 'state.x'],
  ])('options %#', async (options, message) => {
    const { client } = await setUp()
    expect(() => join(client('ann'), options)).toThrow(message)
  })

  test('a database with no handler', () => {
    const db = createStreamDB({ streamOptions: { url: 'http://app.test/stream' }, state })
    expect(() => createPresence(db, { schema: cursor })).toThrow('server: true')
  })

  test('a state that peers would not get throws, and the last good one stays', async () => {
    const { client } = await setUp()
    const given = { x: 1 }
    const ann = join(client('ann'), { schema: z.looseObject({ x: z.number() }) })
    ann.set(given)
    given.x = 9
    expect(() => ann.set({ x: 'left' })).toThrow(expect.objectContaining({ code: 'invalid-write' }))
    expect(() => ann.set({ x: NaN })).toThrow('state.x is NaN')
    expect(() => ann.set({ x: 2, text: '€'.repeat(1400) })).toThrow(
      expect.objectContaining({ code: 'too-large' }),
    )
    await untilSees(join(client('bob')), ['ann 1'])
  })
})
