import fc from 'fast-check'
import { createStateSchema } from 'streamdb'
import { createTestStream, memoryStorage } from 'streamdb/testing'
import { expect, test } from 'vitest'
import { currentHost } from '../../src/page/host'
import { ORIGIN } from '../../src/protocol/delta'
import { seal, unseal } from '../../src/storage/format'
import { encodePages, PageReader } from '../../src/storage/pages'
import { errorsOf, openDB, rowsByKey, until } from '../support'

const seed = Number(process.env.SEED ?? 1)
const anyText = fc.string({ unit: fc.nat(0xffff).map((code) => String.fromCharCode(code)) })
const fieldName = fc.oneof(anyText, fc.constantFrom('id', '0', '__proto__', '_seq', 'toJSON'))
const value = fc
  .dictionary(fieldName, fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.constantFrom('1', '2', 1)), {
    maxKeys: 3,
  })
  .map((fields) => JSON.parse(JSON.stringify(fields)))
const change = fc.record({
  type: fc.constantFrom('a', 'b', '__proto__'),
  key: fc.oneof(fc.constantFrom('1', '2', '__proto__'), anyText),
  value: fc.option(value, { nil: undefined }),
})
/** A checkpoint, then log entries. Filler rows push an entry over the edge of a page. */
const history = fc.array(
  fc.record({
    changes: fc.array(change, { minLength: 1 }),
    filler: fc.constantFrom(0, 0, 0, 499, 500, 2600),
  }),
  { minLength: 1, maxLength: 4 },
)

/** The stored texts of a history, and the rows that it leads to. */
function store(entries) {
  const texts = []
  const rows = new Map()
  let position = 0
  for (const { changes, filler } of entries) {
    const from = position
    const tables = new Map()
    const fill = Array.from({ length: filler }, (_, index) => ({ type: 'a', key: `f${index}`, value: {} }))
    for (const { type, key, value } of [...fill, ...changes]) {
      const entry = { key, seq: ++position, firstSeq: from, value, row: undefined }
      tables.set(type, (tables.get(type) ?? new Map()).set(key, entry))
      if (value) rows.set(`${type} ${key}`, entry)
      else rows.delete(`${type} ${key}`)
    }
    texts.push(...encodePages(from, position, tables, { txids: [`tx${position}`], receipts: new Map() }))
  }
  return { texts, rows, mark: { ...ORIGIN, lineage: 1, position } }
}

function load([first, ...rest], mark) {
  const reader = new PageReader({ whole: true, from: 0, mark }, () => {})
  reader.read(first)
  reader.later.push(...rest)
  return reader.finish(currentHost())
}

const flatten = ({ tables }) =>
  new Map([...tables].flatMap(([type, table]) => [...table].map(([key, entry]) => [`${type} ${key}`, entry])))

const splice = (text, at, remove, insert) =>
  text.slice(0, at % text.length) + insert + text.slice((at % text.length) + remove)
const flip = (text, at, bit) =>
  splice(text, at, 1, String.fromCharCode(text.charCodeAt(at % text.length) ^ (1 << bit)))
const place = fc.noBias(fc.nat())
const damage = fc.oneof(
  fc.tuple(place, fc.nat(15)).map(
    ([at, bit]) =>
      (text) =>
        flip(text, at, bit),
  ),
  fc.tuple(place, fc.nat(20), anyText).map((edit) => (text) => splice(text, ...edit)),
  place.map((at) => (text) => text.slice(0, at % text.length)),
  fc.anything().map((other) => () => other),
)

test('pages give back the rows that went in, however they were cut', async () => {
  const property = fc.asyncProperty(history, async (entries) => {
    const { texts, rows, mark } = store(entries)
    const delta = await load(texts, mark)
    const bySeq = (map) => JSON.stringify([...map].sort(([, a], [, b]) => a.seq - b.seq))
    expect(bySeq(flatten(delta))).toBe(bySeq(rows))
    expect([delta.mark, delta.txids.length]).toEqual([mark, entries.length])
  })
  await fc.assert(property, { seed, numRuns: 200 })
})

test('a row from loadSnapshot or decode is stored as JSON would carry it', async () => {
  const values = [{ id: '0', gone: undefined }, { id: '1', at: new Date(0) }, { toJSON: () => ({ id: '2' }) }]
  const { texts, mark } = store([
    { filler: 0, changes: values.map((value, key) => ({ type: 'a', key: `${key}`, value })) },
  ])
  const loaded = [...flatten(await load(texts, mark)).values()].map(({ value }) => value)
  expect(loaded).toStrictEqual(JSON.parse(JSON.stringify(values)))
})

test('a record with any damage is not accepted', () => {
  const property = fc.property(value, damage, (fields, spoil) => {
    const text = seal(fields)
    fc.pre(spoil(text) !== text)
    expect([unseal(text), unseal(spoil(text))]).toEqual([fields, undefined])
  })
  fc.assert(property, { seed, numRuns: 5000 })
})

test('a damaged or lost page gives an error', async () => {
  const property = fc.asyncProperty(history, place, fc.option(damage), async (entries, at, spoil) => {
    const { texts, mark } = store(entries)
    const index = at % texts.length
    const replacement = spoil ? [spoil(texts[index])] : []
    fc.pre(replacement[0] !== texts[index])
    await expect(load(texts.toSpliced(index, 1, ...replacement), mark)).rejects.toMatchObject({
      code: 'storage-damaged',
    })
  })
  await fc.assert(property, { seed, numRuns: 300 })
})

test('pages that are repeated or out of order give an error, or the right rows', async () => {
  const property = fc.asyncProperty(history, fc.array(place, { maxLength: 8 }), async (entries, order) => {
    const { texts, rows, mark } = store(entries)
    const result = await load(
      order.map((at) => texts[at % texts.length]),
      mark,
    ).catch((error) => error)
    if (result instanceof Error) expect(result.code).toBe('storage-damaged')
    else expect(flatten(result)).toEqual(rows)
  })
  await fc.assert(property, { seed, numRuns: 300 })
})

test('whichever record of its rows is damaged, a database never has an offset without them', async () => {
  const state = createStateSchema({ todos: { primaryKey: 'id' } })
  const property = fc.asyncProperty(
    fc.integer({ min: 1, max: 4 }),
    place,
    damage,
    async (batches, at, spoil) => {
      const stream = createTestStream()
      const storage = memoryStorage(crypto.randomUUID())
      const open = () => openDB({ streamOptions: stream.streamOptions, state, storage })
      const rows = {}
      for (let index = 0; index < batches; index++) {
        stream.append(state.todos.insert({ value: (rows[index] = { id: `${index}` }) }))
        const db = open()
        await db.sync()
        await db.close()
      }
      const records = await storage.open(stream.streamOptions.url, () => {})
      const changed = await records.transact(
        async (tx) => {
          const entries = await tx.list('head', 'page/~')
          const [key, text] = entries[at % entries.length]
          tx.put(key, spoil(text) ?? '')
          return spoil(text) !== text
        },
        { durable: false, signal: new AbortController().signal },
      )
      fc.pre(changed)

      const db = open()
      db.pause()
      db.subscribeStatus(() => {})
      await until(() => errorsOf(db).length, { intervalMs: 1 })
      expect([errorsOf(db)[0].code, db.offset, db.status.ready]).toEqual([
        expect.stringMatching(/^storage-/),
        '-1',
        false,
      ])
      db.resume()
      await db.preload()
      expect(rowsByKey(db.collections.todos)).toEqual(rows)
      await db.close()
    },
  )
  await fc.assert(property, { seed, numRuns: 100 })
})
