// What mutators that search cost, counted in runs of the mutator and of the schema, and in copies.
import { createStateSchema, defineMutators } from 'streamdb'
import { createTestStream, memoryStorage } from 'streamdb/testing'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { z } from 'zod'
import { FoundRow } from '../../src/protocol/found-rows'
import { SearchResult } from '../../src/protocol/search-result'
import { openDB, until } from '../support'
import { setUp } from '../server/support/world'

const CALLS = 300

/** Each gives the number of a new issue. */
const NUMBERING = {
  count: (issues) => issues.find({ project: 'p' }).length + 1,
  max: (issues) => issues.find({ project: 'p' }).reduce((max, { number }) => Math.max(max, number), 0) + 1,
  unique(issues, id) {
    if (issues.find({ project: 'p', title: id }).length) throw new Error('That title is taken.')
    return Number(id) + 1
  },
}

const issue = (id, fields = {}) => ({ id, project: 'p', title: id, number: 0, ...fields })
const put = (value) => ({ type: 'issue', key: value.id, value, headers: { operation: 'upsert' } })

afterEach(() => void vi.restoreAllMocks())

function app(numbering, definition = {}) {
  const counts = { runs: 0, parses: 0 }
  const row = z.object({ id: z.string(), project: z.string(), title: z.string(), number: z.number() })
  const schema = z.preprocess((value) => (counts.parses++, value), row)
  const state = createStateSchema({ issues: { schema, type: 'issue', primaryKey: 'id', ...definition } })
  const mutators = defineMutators(state, {
    open: {
      run(tx, id) {
        counts.runs++
        tx.issues.insert(issue(id, { number: NUMBERING[numbering](tx.issues, id) }))
      },
    },
  })
  const [copies, updates] = [vi.spyOn(FoundRow.prototype, 'copy'), vi.spyOn(SearchResult.prototype, 'update')]
  /** What `work` costs. */
  async function costOf(work) {
    Object.assign(counts, { runs: 0, parses: 0 })
    for (const spy of [copies, updates]) spy.mockClear()
    await work()
    return { ...counts, copies: copies.mock.calls.length, updates: updates.mock.calls.length }
  }
  return { state, mutators, costOf }
}

function openAll(db, calls = CALLS) {
  let last
  for (let index = 0; index < calls; index++) last = db.mutate.open(String(index))
  return last.saved
}

const numbersIn = (db) =>
  db
    .inspect()
    .rows('issues')
    .map(({ number }) => number)
    .sort((a, b) => a - b)
const upTo = (last, first = 1) => Array.from({ length: last - first + 1 }, (_, index) => first + index)

/** A cost that grows with the square of the calls is far above these. */
function expectLinear({ parses, updates }) {
  expect(parses).toBeLessThanOrEqual(6 * CALLS)
  expect(updates).toBeLessThanOrEqual(4 * CALLS)
}

describe.each(Object.keys(NUMBERING))('calls that number by %s', (numbering) => {
  const copies = numbering === 'max' ? (CALLS * (CALLS - 1)) / 2 : 0

  test.each([
    ['eager', {}],
    ['lazy', { syncMode: 'lazy', indexes: [['project']] }],
  ])('run once when made, once on reopening, and not when appended, if %s', async (mode, definition) => {
    const { state, mutators, costOf } = app(numbering, definition)
    const stream = createTestStream()
    const options = { streamOptions: stream.streamOptions, state, mutators, storage: memoryStorage() }
    // A call on a lazy collection also runs when it finds that its rows are not loaded.
    const runsEach = mode === 'lazy' ? 3 : 1
    const isShown = (db) => until(() => numbersIn(db).length === CALLS)
    const first = openDB(options)
    await first.preload()
    first.pause()
    const making = await costOf(() => openAll(first).then(() => isShown(first)))
    await first.close()

    const db = openDB(options)
    db.pause()
    const reopening = await costOf(() => db.preload().then(() => isShown(db)))
    for (const cost of [making, reopening]) {
      expect(cost.runs).toBeLessThanOrEqual(runsEach * CALLS)
      expect(cost.copies).toBeLessThanOrEqual(runsEach * copies)
      expectLinear(cost)
    }
    expect(numbersIn(db)).toEqual(upTo(CALLS))

    const flushing = await costOf(() => (db.resume(), db.flush()))
    expect(flushing).toMatchObject({ runs: 0, copies: 0 })
    expectLinear(flushing)
    expect(stream.sent.map(({ value }) => value.number)).toEqual(upTo(CALLS))
  })

  test('do not run again as `send` has them confirmed one by one', async () => {
    const { state, mutators, costOf } = app(numbering)
    const stream = createTestStream()
    async function send({ events }) {
      stream.append(events)
      await db.sync()
    }
    const db = openDB({ streamOptions: stream.streamOptions, state, mutators, send })
    await db.preload()
    db.pause()
    await openAll(db, 50)
    expect(await costOf(() => (db.resume(), db.flush()))).toMatchObject({ runs: 0, copies: 0 })
    expect(numbersIn(db)).toEqual(upTo(50))
  })

  test('run once more on a handler', async () => {
    const { state, mutators, costOf } = app(numbering)
    const { client } = await (await setUp()).instance({ state, mutators }).listen()
    const db = client('ann', { state, mutators })
    await db.preload()
    db.pause()
    await openAll(db)
    const flushing = await costOf(() => (db.resume(), db.flush()))
    expect(flushing).toMatchObject({ runs: CALLS, copies })
    expectLinear(flushing)
    expect(numbersIn(db)).toEqual(upTo(CALLS))
  })
})

describe('pending calls that find each other’s rows', () => {
  const FEW = 20

  async function pending(numbering) {
    const { state, mutators, costOf } = app(numbering)
    const stream = createTestStream()
    stream.append(put(issue('old', { number: 1 })))
    const db = openDB({ streamOptions: stream.streamOptions, state, mutators })
    await db.preload()
    stream.hold()
    await openAll(db, FEW)
    const runsAfter = async (work) => (await costOf(work)).runs
    const append = (...rows) => runsAfter(() => (stream.append(rows.map(put)), db.sync()))
    return { db, append, runsAfter }
  }

  test.each(['count', 'max'])('run again, by %s, only for a change to what they find', async (numbering) => {
    const { db, append, runsAfter } = await pending(numbering)
    expect(await append(issue('elsewhere', { project: 'q' }), issue('old', { number: 1 }))).toBe(0)
    expect(await runsAfter(() => db.resync())).toBe(0)
    expect(await append(issue('new', { number: 2 }))).toBe(FEW)
    expect(numbersIn(db)).toEqual(upTo(FEW + 2, 0))
    expect(await runsAfter(() => db.outbox.utils.discard(db.outbox.toArray.at(-4).id))).toBe(3)
    expect(numbersIn(db)).toEqual(upTo(FEW + 1, 0))
  })

  test.each([
    ['count', 0],
    ['max', FEW],
  ])('by %s, %i run again when the rows change and their number does not', async (numbering, runs) => {
    const { append } = await pending(numbering)
    expect(await append(issue('old', { number: 1, title: 'edited' }))).toBe(runs)
    expect(await append(issue('old', { project: 'q' }), issue('new', { number: 1 }))).toBe(runs)
  })

  test('only the one whose title a peer takes runs again', async () => {
    const { append } = await pending('unique')
    expect(await append(issue('new', { title: '7' }))).toBe(1)
  })
})
