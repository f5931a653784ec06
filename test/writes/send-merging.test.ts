import { defineMutators } from 'streamdb'
import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { cardState } from '../edits/world'
import { isSse, sleep, until } from '../support'
import { edit, insert, put, record, shown, todo, withTxid, worldsOnOneServer } from './world'

const newWorld = worldsOnOneServer()
const state = cardState()
const mutators = defineMutators(state, {
  like: { run: (tx) => void tx.todos.update('a', (row) => void row.likes++) },
})
const like = (db) => db.write((tx) => tx.todos.update('a', (row) => void row.likes++))

/** `api` is given the stream and the write. */
async function world(api, options = {}) {
  const rows = [todo('a', { likes: 0, tags: [] })]
  const scene = await newWorld({
    state,
    mutators,
    rows,
    send: (write) => api(scene.stream, write),
    ...options,
  })
  return scene
}

/** Two users write without seeing each other's change. Returns the rows that they and a newcomer come to. */
async function race({ db, open }, first, second) {
  const peer = open()
  await peer.preload()
  peer.pause()
  const stale = second(peer)
  peer.resume()
  await Promise.all([first(db).confirmed, stale.confirmed])
  const all = [db, peer, open()]
  await Promise.all(all.map((each) => each.sync()))
  return all.map((each) => shown(each, 'a'))
}

/** An API that appends nothing until it has two writes, so that they race. */
function racing(change = (event) => event) {
  const waiting = []
  return async (stream, { events }) => {
    waiting.push(...events.map(change))
    if (waiting.length === 2) await stream.append(waiting)
  }
}

describe('an API that appends the given events', () => {
  test.each([
    ['a counter', like, like, { likes: 2 }],
    ['a counter, by a mutator', (db) => db.mutate.like(), (db) => db.mutate.like(), { likes: 2 }],
    ['a counter and a field', like, (db) => edit(db, 'a', { text: 'new' }), { likes: 1, text: 'new' }],
    [
      'a set',
      (db) => edit(db, 'a', { tags: ['x'] }),
      (db) => edit(db, 'a', { tags: ['y'] }),
      { tags: expect.arrayContaining(['x', 'y']) },
    ],
  ])('keeps both of two racing edits of %s', async (_name, first, second, fields) => {
    const rows = await race(await world(racing()), first, second)
    expect(rows).toMatchObject([fields, fields, fields])
  })

  test.each([
    ['stamps a field', (value) => ({ ...value, text: 'stamped' }), { likes: 2, text: 'stamped' }],
    ['caps the counter', (value) => ({ ...value, likes: 0.5 }), { likes: 0.5 }],
    ['drops a field', ({ tags: _, ...value }) => value, { likes: 2, tags: undefined }],
    ['reorders the fields', (value) => Object.fromEntries(Object.entries(value).reverse()), { likes: 2 }],
  ])('is obeyed where it %s', async (_name, change, fields) => {
    const api = racing((event) => ({ ...event, value: change(event.value) }))
    const row = todo('a', { tags: [], ...fields })
    expect(await race(await world(api), like, like)).toEqual([row, row, row])
  })

  test('is obeyed where it gives an insert another key, because a peer has taken its own', async () => {
    const { db, open } = await world(async (stream, { events: [event] }) => {
      await stream.append([put(todo('n')), { ...event, key: 'n2', value: { ...event.value, id: 'n2' } }])
    })
    await insert(db, 'n', { text: 'mine' }).confirmed
    const reader = open()
    await reader.preload()
    expect([shown(reader, 'n'), shown(reader, 'n2').text]).toEqual([todo('n'), 'mine'])
  })
})

describe('an API that answers with its own txid, after the echo', () => {
  test.each([
    ['a counter', like],
    ['a mutator', (db) => db.mutate.like()],
  ])('never shows %s twice', async (_name, write) => {
    let likes = 0
    const { db, todos, proxy } = await world(async (stream) => {
      await stream.append(put(todo('a', { likes: ++likes, tags: [] }), likes))
      await sleep(200)
      return { txid: likes }
    })
    await until(() => proxy.open(isSse).length)
    const states = record(todos, () => shown(db, 'a').likes)
    write(db)
    await write(db).confirmed
    expect(states).toEqual([0, 1, 2])
  })

  test('is awaited however slow it is, once it has answered that way', async () => {
    let likes = 0
    const { db, todos, proxy } = await world(async (stream) => {
      await stream.append(put(todo('a', { likes: ++likes, tags: [] }), likes))
      // Longer than the wait for an API that has never answered.
      if (likes === 2) await sleep(2500)
      return { txid: likes }
    })
    await until(() => proxy.open(isSse).length)
    const states = record(todos, () => shown(db, 'a').likes)
    await like(db).confirmed
    await like(db).confirmed
    expect(states).toEqual([0, 1, 2])
  })

  test('is awaited though another of its routes has answered with none', async () => {
    const { db, todos, proxy } = await world(async (stream, { events }) => {
      if (events[0].key !== 'a') return void (await stream.append(events))
      await stream.append(withTxid(events, 1))
      await sleep(200)
      return { txid: 1 }
    })
    await until(() => proxy.open(isSse).length)
    await insert(db, 'b').confirmed
    const states = record(todos, () => shown(db, 'a').likes)
    await like(db).confirmed
    expect(states).toEqual([0, 1])
  })

  describe('that drops a repeated id', () => {
    /** `answer` is given the number of the call. */
    function numbering(answer) {
      const txids = new Map()
      let calls = 0
      return async (stream, { id, events }) => {
        const call = ++calls
        if (!txids.has(id)) await stream.append(withTxid(events, txids.set(id, txids.size + 1).size))
        await answer(call)
        return { txid: txids.get(id) }
      }
    }
    const watch = (db) => record(db.collections.todos, () => shown(db, 'a')?.likes)

    test('is asked again for an answer that was lost, before the echo shows', async () => {
      const { db, proxy } = await world(
        numbering(async (call) => {
          await sleep(100)
          if (call === 2) throw new Error('reset')
        }),
      )
      await until(() => proxy.open(isSse).length)
      const states = watch(db)
      await like(db).confirmed
      await like(db).confirmed
      expect(states).toEqual([0, 1, 2])
    })

    test('is asked again after a reload, before the echo shows', async () => {
      const api = numbering((call) => call === 1 && new Promise(() => {}))
      const { db, open, stream } = await world(api, { storage: memoryStorage() })
      db.pause()
      like(db)
      db.resume()
      await until(async () => (await stream.read()).length > 1)
      await db.close()
      const next = open()
      const states = watch(next)
      await next.flush()
      expect([...new Set(states)]).toEqual([undefined, 1])
    })

    test('shows no write twice in tabs that have no Web Locks, and so all send it', async () => {
      const { db, open } = await world(
        numbering(() => sleep(100)),
        { storage: memoryStorage() },
      )
      const other = open()
      await other.sync()
      const states = [db, other].map(watch)
      like(other)
      await like(other).confirmed
      await db.flush()
      expect(states.map((seen) => Math.max(...seen))).toEqual([2, 2])
    })
  })

  test('may itself wait for the echo', async () => {
    let txid = 0
    const { db } = await world(async (stream, { events }) => {
      await stream.append(withTxid(events, ++txid))
      await (txid === 1 ? db.sync() : db.utils.awaitTxId(String(txid)))
      return { txid }
    })
    like(db)
    await like(db).confirmed
    expect(shown(db, 'a').likes).toBe(2)
  })
})
