import { and, createLiveQueryCollection, eq, gt, inArray, isNull, lt, lte } from '@tanstack/db'
import fc from 'fast-check'
import { createStateSchema } from 'streamdb'
import { createTestStream, memoryStorage } from 'streamdb/testing'
import { expect, test, vi } from 'vitest'
import { z } from 'zod'
import { plainRow, until } from '../support'
import { flushToRuns, openPrompt } from './lazy-support'
import { orderedQueries, unorderedQueries } from './queries'

const where = (condition) => (q, c) => q.from({ task: c.tasks }).where(({ task }) => condition(task))
const ordered = {
  ...orderedQueries,
  keyset: (q, c) =>
    where((task) => and(eq(task.done, true), lt(task.rank, 9)))(q, c).orderBy(
      ({ task }) => task.rank,
      'desc',
    ),
  severalValues: (q, c) =>
    where((task) => inArray(task.owner, ['o1', 'o3']))(q, c).orderBy(({ task }) => task.size, {
      nulls: 'last',
    }),
  residual: (q, c) => where((task) => eq(task.title, 'ab'))(q, c).orderBy(({ task }) => task.rank),
}
const unordered = {
  ...unorderedQueries,
  between: where((task) => and(gt(task.rank, -3), lte(task.rank, 2.5))),
  textRange: where((task) => and(gt(task.title, 'a'), lt(task.title, 'b'))),
  nothing: where((task) => isNull(task.size)),
}
/** TanStack loads the other side of these after the first, so they pass through states that eager mode does not. */
const JOINS = ['leftJoin', 'innerJoin', 'joinedFilter', 'children', 'byForeignKey']

const INDEXES = [
  ['rank'],
  ['done', 'rank'],
  ['owner', 'size'],
  ['size'],
  ['due'],
  ['title'],
  ['_seq'],
  ['done'],
]
const schemas = { tasks: z.looseObject({ due: z.coerce.date() }), owners: z.looseObject({}) }
const MODES = ['eager', 'lazy']
/** One database has each table in both modes, so both take every change in the same batch. */
const stateWith = (indexes) =>
  createStateSchema(
    Object.fromEntries(
      MODES.flatMap((syncMode) =>
        Object.entries(schemas).map(([table, schema]) => [
          `${syncMode} ${table}`,
          { schema, syncMode, primaryKey: 'id', indexes: table === 'tasks' ? indexes : [] },
        ]),
      ),
    ),
  )
const builders = stateWith([])

const id = (prefix, count) => fc.noBias(fc.nat(count)).map((n) => prefix + n)
const task = fc.record({
  id: id('t', 150),
  rank: fc.integer({ min: -40, max: 40 }).map((n) => n / 2),
  done: fc.boolean(),
  title: fc.constantFrom('', 'a', 'a b', 'a!', 'B', 'ab', 'b', 'Ä', '\u{1F600}', '\uffff', '10', '9'),
  size: fc.constantFrom(null, 1, 2, 3, 4, 5, 6, 7),
  due: fc.nat(30),
  owner: id('o', 4),
})
const change = fc.oneof(
  { weight: 8, arbitrary: fc.record({ table: fc.constant('tasks'), row: task }) },
  { weight: 3, arbitrary: fc.record({ table: fc.constant('tasks'), key: id('t', 150) }) },
  {
    weight: 2,
    arbitrary: fc.record({
      table: fc.constant('tasks'),
      key: id('t', 150),
      add: fc.integer({ min: -9, max: 9 }),
    }),
  },
  fc.record({
    table: fc.constant('owners'),
    row: fc.record({ id: id('o', 3), name: fc.constantFrom('a', 'b') }),
  }),
)
const changes = (minLength, maxLength) => fc.array(change, { minLength, maxLength, size: 'max' })
const page = fc.record({ offset: fc.constantFrom(0, 0, 2, 15), limit: fc.integer({ min: 1, max: 6 }) })
const query = fc.record({
  name: fc.constantFrom(...(process.env.QUERIES?.split(',') ?? Object.keys({ ...ordered, ...unordered }))),
  page,
  /** This table stays eager beside the lazy one. */
  eagerTable: fc.constantFrom(undefined, undefined, 'tasks', 'owners'),
})
const indexes = fc.subarray(INDEXES)
const step = fc.oneof(
  { weight: 5, arbitrary: fc.record({ remote: changes(1, 60), flush: fc.boolean() }) },
  { weight: 4, arbitrary: fc.record({ write: changes(1, 3) }) },
  { weight: 4, arbitrary: fc.record({ open: query }) },
  { weight: 2, arbitrary: fc.record({ move: fc.nat(), page }) },
  { weight: 2, arbitrary: fc.record({ reopen: indexes, early: fc.array(query, { maxLength: 2 }) }) },
  fc.record({ close: fc.nat() }),
  fc.record({ reset: changes(0, 100) }),
  fc.record({ act: fc.constantFrom('confirm', 'resync') }),
)

const toEvents = (list) =>
  list.flatMap(({ table, row, key, add }) =>
    MODES.map((mode) => builders[`${mode} ${table}`]).map((builder) => {
      if (add === undefined) return row ? builder.upsert({ value: row }) : builder.delete({ key })
      const headers = { operation: 'update', edits: [{ path: ['rank'], add }] }
      return { type: builder.type, key, value: { id: key, rank: 0, due: 0 }, headers }
    }),
  )

function watch(db, { name, page, eagerTable }) {
  const isOrdered = name in ordered
  const [eager, lazy] = MODES.map((mode) => {
    const tables = { tasks: db.collections[`${mode} tasks`], owners: db.collections[`${mode} owners`] }
    if (eagerTable && JOINS.includes(name)) tables[eagerTable] = db.collections[`eager ${eagerTable}`]
    const live = createLiveQueryCollection((q) =>
      isOrdered ? ordered[name](q, tables).offset(page.offset).limit(page.limit) : unordered[name](q, tables),
    )
    const read = () => {
      const rows = live.toArray.map((row) => JSON.stringify([plainRow(row), row.$hasPendingWrites]))
      return (isOrdered ? rows : rows.sort()).join('\n')
    }
    const seen = new Set()
    const note = () => live.isReady() && seen.add(read())
    live.subscribeChanges(note)
    live.onFirstReady(() => queueMicrotask(note))
    return { live, read, seen }
  })
  return {
    isOrdered,
    lives: [eager.live, lazy.live],
    /** A write shows in the same tick, or no later than in eager mode. */
    async checkNow() {
      const [shown, expected] = [lazy.read(), eager.read()]
      await new Promise(setImmediate)
      if (!JOINS.includes(name)) expect([expected, eager.read()], name).toContain(shown)
    },
    async check() {
      // TanStack mends a window in microtasks, in either mode.
      await new Promise(setImmediate)
      const agree = () => lazy.live.isReady() && !lazy.live.isLoadingSubset && lazy.read() === eager.read()
      await until(agree, { intervalMs: 1, timeoutMs: 3000 }).catch(() => {})
      expect([lazy.live.status, lazy.read()], name).toEqual(['ready', eager.read()])
      eager.seen.add(eager.read())
      if (!JOINS.includes(name)) for (const shown of lazy.seen) expect([...eager.seen], name).toContain(shown)
      lazy.seen.clear()
    },
  }
}

async function write(db, list) {
  const releases = await Promise.all(
    list.map(({ table, row, key }) => db.collections[`lazy ${table}`].utils.load([key ?? row.id])),
  )
  db.write((tx) => {
    for (const { table, row, key, add } of list) {
      for (const writer of MODES.map((mode) => tx[`${mode} ${table}`])) {
        if (row) writer.upsert(row)
        else if (add !== undefined && writer.get(key)) writer.update(key, (draft) => void (draft.rank += add))
        else if (writer.get(key)) writer.delete(key)
      }
    }
  })
  return () => releases.forEach((release) => release())
}

async function run(initial, firstIndexes, steps) {
  const stream = createTestStream()
  const storage = memoryStorage(crypto.randomUUID())
  stream.append(toEvents(initial))
  let release = stream.hold()
  let [db, watched] = [undefined, []]
  const close = (pair) => Promise.all(pair.lives.map((live) => live.cleanup()))
  const closeAll = async () => {
    await Promise.all(watched.splice(0).map(close))
    await db?.close()
    expect(db?.errors.filter(({ code }) => code !== 'conflict') ?? []).toEqual([])
  }
  const open = async (indexes, early = []) => {
    await closeAll()
    db = openPrompt({ streamOptions: stream.streamOptions, state: stateWith(indexes), storage })
    watched = early.map((spec) => watch(db, spec))
    await db.sync()
  }
  try {
    await open(firstIndexes)
    await open(firstIndexes)
    for (const {
      remote,
      flush,
      write: list,
      open: spec,
      move,
      page,
      close: index,
      reopen,
      early,
      reset,
      act,
    } of steps) {
      if (remote) stream.append(toEvents(remote))
      if (reset) stream.append({ headers: { control: 'reset' } }, toEvents(reset))
      if (remote || reset) await db.sync()
      if (flush) await flushToRuns(db, storage, stream)
      if (list) {
        const unload = await write(db, list)
        await Promise.all(watched.map((pair) => pair.checkNow()))
        unload()
      }
      if (spec) watched.push(watch(db, spec))
      const moved = watched[move % watched.length]
      if (moved?.isOrdered) await Promise.all(moved.lives.map((live) => live.utils.setWindow(page)))
      if (index !== undefined && watched.length) await close(watched.splice(index % watched.length, 1)[0])
      if (reopen) await open(reopen, early)
      if (act === 'resync') await db.resync()
      if (act === 'confirm') {
        release()
        await until(() => db.status.pendingWrites === 0, { intervalMs: 1 })
        release = stream.hold()
      }
      for (const pair of watched) await pair.check()
    }
  } finally {
    await closeAll()
  }
}

// RUNS, SEED and QUERIES in the environment make a longer or narrower search.
test(
  'lazy collections give the answers of eager ones, over reloads, merges and changes of index',
  { timeout: 600_000 },
  async () => {
    vi.spyOn(console, 'warn').mockImplementation(() => {})
    await fc.assert(
      fc.asyncProperty(changes(100, 300), indexes, fc.array(step, { maxLength: 25, size: 'max' }), run),
      {
        numRuns: Number(process.env.RUNS ?? 15),
        seed: Number(process.env.SEED ?? 1),
        endOnFailure: true,
      },
    )
  },
)
