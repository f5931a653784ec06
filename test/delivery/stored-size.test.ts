import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { faults, isAppend, until } from '../support'
import {
  edit,
  failureOf,
  gone,
  insert,
  shown,
  stateOf,
  todo,
  todoSchema,
  worldsOnOneServer,
} from '../writes/world'

const world = worldsOnOneServer()

/** A store that counts what is written to it, in characters. */
function metered() {
  const storage = memoryStorage()
  let stream
  const meter = {
    written: 0,
    storage: {
      ...storage,
      async open(...given) {
        ;[stream] = given
        const store = await storage.open(...given)
        const put = (tx) => (key, value) => {
          meter.written += key.length + value.length
          tx.put(key, value)
        }
        const transact = (work, options) => store.transact((tx) => work({ ...tx, put: put(tx) }), options)
        return { close: () => store.close(), transact }
      },
    },
    async records() {
      const store = await storage.open(stream, () => {})
      return store
        .transact((tx) => tx.list('', '~'), { durable: true, signal: new AbortController().signal })
        .finally(store.close)
    },
    size: async () => (await meter.records()).flat().join('').length,
  }
  return meter
}

const LONG_TEXT = 'word '.repeat(10_000)
const typedAt = (text, index) =>
  `${text.slice(0, (index * 7919) % text.length)}é${text.slice((index * 7919) % text.length)}`

describe('typing offline into a row with a 50 kB field', () => {
  test.each([
    ['into that field', 'text', undefined],
    ['into that field, debounced', 'text', { key: 'a', ms: 600_000 }],
    ['into another field', 'title', undefined],
  ])('2,000 keys %s store under 2 MB and write under 5 MB', async (_, field, debounce) => {
    const meter = metered()
    const state = stateOf(todoSchema.loose())
    const { db, open, goOffline } = await world({
      state,
      storage: meter.storage,
      rows: [todo('a', { text: LONG_TEXT, title: 'a' })],
    })
    await goOffline()
    for (let index = 0; index < 2000; index++) {
      const type = (tx) => tx.todos.update('a', (row) => void (row[field] = typedAt(row[field], index)))
      await db.write(type, { debounce }).saved
    }
    const typed = shown(db, 'a')
    await db.close()
    expect(await meter.size()).toBeLessThan(2e6)
    expect(meter.written).toBeLessThan(5e6)
    const next = open()
    await next.preload()
    expect([shown(next, 'a'), next.status.pendingWrites]).toEqual([typed, debounce ? 1 : 2000])
  })

  const retype = (tx, field) => tx.todos.update('a', (row) => void (row[field] += 'x'))
  test.each([
    ['with another field in turn', (db, n) => db.write((tx) => retype(tx, n % 2 ? 'text' : 'title'))],
    ['with undos', (db, n) => (n % 5 === 4 ? db.undo() : db.write((tx) => retype(tx, 'text')))],
    [
      'each behind a new row',
      (db, n) => db.write((tx) => void [tx.todos.insert(todo(`${n}`)), retype(tx, 'text')]),
    ],
  ])('200 keys %s store under 500 kB', async (_, type) => {
    const meter = metered()
    const { db, open, goOffline } = await world({
      state: stateOf(todoSchema.loose()),
      storage: meter.storage,
      rows: [todo('a', { text: LONG_TEXT, title: 'a' })],
    })
    await goOffline()
    for (let n = 0; n < 200; n++) await type(db, n).saved
    const typed = shown(db, 'a')
    await db.close()
    expect(await meter.size()).toBeLessThan(5e5)
    const next = open()
    await next.preload()
    expect(shown(next, 'a')).toEqual(typed)
  })

  test('each write keeps its whole content as those before it leave', async () => {
    const meter = metered()
    const rows = [todo('a', { text: LONG_TEXT })]
    const { db, open, proxy, stream } = await world({ storage: meter.storage, rows, onError() {} })
    db.pause()
    const texts = [1, 2, 3, 4, 5].map((count) => LONG_TEXT + '!'.repeat(count))
    const writes = texts.map((text) => edit(db, 'a', { text }))
    await writes.at(-1).saved
    const other = open()
    other.pause()
    other.subscribeStatus(() => {})
    await until(() => other.outbox.size === 5)
    for (const index of [0, 2]) other.outbox.utils.discard(writes[index].id)
    await other.close()
    await stream.append(gone('a'))
    proxy.rule(isAppend, faults.hang())
    db.resume()
    await failureOf(writes.at(-1))
    await db.close()
    const next = open()
    await next.sync()
    const kept = next.outbox.toArray.map(({ state, changes }) => [state, changes[0].value.text])
    expect(kept).toEqual([1, 3, 4].map((index) => ['failed', texts[index]]))
  })
})

test('the store does not grow with the writes that were confirmed or discarded, nor with their tabs', async () => {
  const meter = metered()
  const { db, open } = await world({ storage: meter.storage, rows: [todo('a')] })
  await db.close()
  async function visit(times) {
    for (let count = 0; count < times; count++) {
      const tab = open({ live: false })
      await tab.preload()
      tab.pause()
      const unwanted = insert(tab, 'b')
      await unwanted.saved
      tab.outbox.utils.discard(unwanted.id)
      edit(tab, 'a', { done: !shown(tab, 'a').done })
      tab.resume()
      await tab.flush()
      await tab.close()
    }
    return (await meter.records()).map(([key]) => key).filter((key) => !/^(page|log)\//.test(key))
  }
  const [early, late] = [await visit(105), await visit(20)]
  expect(late).toHaveLength(early.length)
  expect(new Set(late.map((key) => key.split('/')[0]))).toEqual(new Set(['head', 'journal', 'writer']))
})
