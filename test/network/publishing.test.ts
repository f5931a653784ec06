import { describe, expect, test } from 'vitest'
import { createLiveQueryCollection, createStateSchema, eq } from 'streamdb'
import { errorsOf, faults, isCatchUp, isSse, onCleanup, plainRows, until } from '../support'
import { codesOf, control, keysOf, note, setUp, shows, watchKeys } from './harness'

const withTxid = (event, txid) => ({ ...event, headers: { ...event.headers, txid } })
const fail = () => {
  throw new Error('app bug')
}

test('inspect() lists the first rows, also where they changed before anyone looked', async () => {
  const { openLive, stream } = await setUp([note('a', 'first')])
  const db = await openLive()
  await stream.append(note('a', 'second'))
  await db.sync()
  expect(db.inspect().events.map(({ seq, value }) => [seq, value.text])).toEqual([
    [0, 'first'],
    [1, 'second'],
  ])
})

describe('a batch is published whole', () => {
  const state = createStateSchema({
    notes: { type: 'note', primaryKey: 'id' },
    tags: { type: 'tag', primaryKey: 'id' },
  })
  const pair = (id, text) => ['note', 'tag'].map((type) => ({ ...note(id, text), type }))

  test.each(['sse', 'long-poll'])('to subscribers and joins, over %s', async (live) => {
    const { openLive, stream, proxy } = await setUp(pair('a', 'v0'))
    proxy.rule(() => true, faults.rechunk(60))
    const db = await openLive({ state, live })
    const { notes, tags } = db.collections
    const joined = createLiveQueryCollection((q) =>
      q
        .from({ n: notes })
        .leftJoin({ t: tags }, ({ n, t }) => eq(n.id, t.id))
        .select(({ n, t }) => ({ note: n.text, tag: t?.text })),
    )
    onCleanup(() => joined.cleanup())
    await joined.preload()
    const seen = []
    joined.subscribeChanges(() => seen.push(...plainRows(joined)))
    for (const collection of [notes, tags]) {
      collection.subscribeChanges(() => seen.push({ note: notes.get('a').text, tag: tags.get('a').text }))
    }
    for (const text of ['v1', 'v2', 'v3']) await stream.append(pair('a', text), pair(text, text))
    await until(() => joined.size === 4)
    expect(seen.length).toBeGreaterThan(0)
    expect(seen.filter((row) => row.note !== row.tag)).toEqual([])
  })

  test.each(['sse', 'long-poll'])(
    'a snapshot over several appends and a reconnect, over %s',
    async (live) => {
      const { openLive, stream, proxy } = await setUp()
      const folded = []
      const db = await openLive({ live, onEvent: ({ key }) => folded.push(key) })
      const seen = watchKeys(db)
      await stream.append(control('snapshot-start'), control('reset'), note('x'))
      await until(() => folded.includes('x'))
      proxy.resetOpen()
      await stream.append(note('y'))
      await until(() => folded.includes('y'))
      await stream.append(note('z'), control('snapshot-end'))
      await shows(db, ['x', 'y', 'z'])
      expect(seen).toEqual(['a', 'x,y,z'])
      await until(() => db.status.connection === 'live')
    },
  )

  test('a snapshot over several pages', async () => {
    const { open, stream, proxy, server } = await setUp([control('snapshot-start'), note('x')])
    await stream.append(note('y'))
    await stream.append(control('snapshot-end'))
    proxy.rule(isCatchUp, faults.paged(server))
    const db = open()
    const seen = watchKeys(db)
    await db.preload()
    expect(seen).toEqual(['', 'x,y'])
  })

  test('a snapshot that a pause interrupts', async () => {
    const { openLive, stream } = await setUp()
    const folded = []
    const db = await openLive({ onEvent: ({ key }) => folded.push(key) })
    const seen = watchKeys(db)
    await stream.append(control('snapshot-start'), note('x'))
    await until(() => folded.includes('x'))
    db.pause()
    await stream.append(note('y'), control('snapshot-end'))
    db.resume()
    await shows(db, ['a', 'x', 'y'])
    expect(seen).toEqual(['a', 'a,x,y'])
  })
})

describe('hooks', () => {
  test('run in order, and onBeforeBatch may change a value', async () => {
    const { open, stream } = await setUp([note('a'), note('b')])
    const calls = []
    const db = open({
      live: false,
      onBeforeBatch({ items, offset, upToDate }) {
        calls.push(['before', items.length, offset, upToDate])
        for (const item of items) item.value = { ...item.value, text: 'changed' }
      },
      onEvent: ({ key }) => calls.push(['event', key]),
      onBatch: ({ items }) => calls.push(['after', items.length]),
    })
    await db.preload()
    const tail = await stream.tail()
    expect(calls).toEqual([
      ['before', 2, tail, true],
      ['event', 'a'],
      ['event', 'b'],
      ['after', 2],
    ])
    expect(db.collections.notes.get('a').text).toBe('changed')
  })

  test('hear each event once, through cut bodies and resets', async () => {
    const { openLive, stream, proxy } = await setUp([note('a'), note('b')])
    proxy.once(isCatchUp, faults.cutBody(120))
    const heard = []
    const db = await openLive({ onEvent: ({ key }) => heard.push(key) })
    proxy.silenceOpen()
    await stream.append(note('c'))
    proxy.resetOpen()
    await shows(db, ['a', 'b', 'c'])
    expect(heard).toEqual(['a', 'b', 'c'])
  })
})

describe("a callback of the app's that throws is reported, and the stream goes on", () => {
  async function goesOn(db, stream, keys = ['a', 'b', 'c']) {
    await stream.append(note('b'))
    await until(() => errorsOf(db).length)
    await stream.append(note('c'))
    await shows(db, keys)
    expect(db.status).toMatchObject({ connection: 'live', error: undefined })
    expect(errorsOf(db)[0].message).toContain('app bug')
  }

  test.each(['onEvent', 'onBeforeBatch', 'onBatch'])('%s', async (hook) => {
    for (const callback of [fail, async () => fail()]) {
      const { openLive, stream } = await setUp()
      const db = await openLive({ [hook]: callback })
      await goesOn(db, stream)
      expect(codesOf(db)).toEqual(['callback-failed'])
    }
  })

  test('decode', async () => {
    const { openLive, stream } = await setUp()
    const db = await openLive({ decode: (message) => (message.key === 'b' ? fail() : message) })
    await goesOn(db, stream, ['a', 'c'])
    expect(errorsOf(db)).toMatchObject([{ position: 1, cause: { message: 'app bug' } }])
  })

  test('a schema', async () => {
    const validate = (value) => (value.id === 'b' ? fail() : { value })
    const schema = { '~standard': { version: 1, vendor: 'test', validate } }
    const { openLive, stream } = await setUp()
    const state = createStateSchema({ notes: { schema, type: 'note', primaryKey: 'id' } })
    await goesOn(await openLive({ state }), stream, ['a', 'c'])
  })

  test('a collection listener, which does not deafen the next one', async () => {
    const { openLive, stream } = await setUp()
    const db = await openLive()
    db.collections.notes.subscribeChanges(fail)
    const seen = watchKeys(db)
    await goesOn(db, stream)
    expect(seen.at(-1)).toBe('a,b,c')
  })

  test('a status listener, and onError itself', async () => {
    const { open, stream } = await setUp()
    const db = open({ onError: () => Promise.reject(new Error('onError has a bug too')) })
    db.subscribeStatus(fail)
    await db.preload()
    await goesOn(db, stream)
  })

  test('a header function', async () => {
    const { open, stream } = await setUp()
    let calls = 0
    const db = open({ streamOptions: { headers: { authorization: () => (calls++ ? 'ok' : fail()) } } })
    await db.preload()
    await goesOn(db, stream)
  })
})

describe('awaitTxId', () => {
  test('starts the database, and resolves with the rows committed', async () => {
    const { open, stream } = await setUp([withTxid(note('a'), 'early')])
    const db = open()
    await db.utils.awaitTxId('early')
    expect(keysOf(db)).toEqual(['a'])
    const later = db.utils.awaitTxId(42).then(() => keysOf(db))
    await stream.append(withTxid(note('b'), '42'), withTxid(note('c'), '42'))
    expect(await later).toEqual(['a', 'b', 'c'])
    await db.utils.awaitTxId('early')
  })

  test('rejects after its timeout', async () => {
    const db = await (await setUp()).openLive()
    await expect(db.utils.awaitTxId('never', 50)).rejects.toThrow(/timeout.*never/i)
  })

  test('finds a later txid with live: false', async () => {
    const { open, stream } = await setUp()
    const db = open({ live: false })
    await db.preload()
    await stream.append(withTxid(note('b'), 't'))
    await db.utils.awaitTxId('t', 15_000)
    expect(keysOf(db)).toEqual(['a', 'b'])
  })
})

describe('actions', () => {
  const actions = ({ db, stream }) => ({
    add: {
      onMutate: (id) => db.collections.notes.insert({ id, text: 'optimistic' }),
      async mutationFn(id) {
        if (id === 'bad') throw new Error('refused')
        await stream.append(JSON.stringify(withTxid(note(id, 'confirmed'), id)))
        await db.utils.awaitTxId(id, 15_000)
      },
    },
  })

  test('show at once, bypass the outbox, and can await their txid', async () => {
    const { openLive, stream, proxy } = await setUp()
    const db = await openLive({ actions })
    const seen = watchKeys(db)
    const transaction = db.actions.add('b')
    expect(db.collections.notes.get('b').text).toBe('optimistic')
    expect(db.outbox.size).toBe(0)
    await transaction.when('settled')
    expect(db.collections.notes.get('b').text).toBe('confirmed')
    expect(seen).toEqual(['a', 'a,b'])
    expect(await stream.read()).toHaveLength(2)
    expect(proxy.requests.filter(isSse)).toHaveLength(1)
  })

  test('roll back when they fail', async () => {
    const db = await (await setUp()).openLive({ actions })
    await expect(db.actions.add('bad').when('settled')).rejects.toThrow('refused')
    expect(keysOf(db)).toEqual(['a'])
  })
})
