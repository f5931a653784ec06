import { createLiveQueryCollection } from '@tanstack/db'
import fc from 'fast-check'
import { createStateSchema, createStreamDB } from 'streamdb'
import { createTestStream } from 'streamdb/testing'
import { expect, test, vi } from 'vitest'
import { z } from 'zod'
import { plainRow, until } from '../support'
import { orderedQueries, unorderedQueries } from './queries'

/** `plain` is eager with no indexes, so that its queries sort every row. It is the reference. */
const MODES = ['plain', 'eager', 'on-demand']
const schemas = { tasks: z.looseObject({ due: z.coerce.date() }), owners: z.looseObject({}) }
/** One database has each table in every mode, so all take every change in the same batch. */
const state = createStateSchema(
  Object.fromEntries(
    MODES.flatMap((mode) =>
      Object.entries(schemas).map(([table, schema]) => [
        `${mode} ${table}`,
        { schema, syncMode: mode.replace('plain', 'eager'), primaryKey: 'id' },
      ]),
    ),
  ),
)

const id = (prefix, count) => fc.nat(count).map((n) => prefix + n)
const task = fc.record({
  id: id('t', 24),
  rank: fc.nat(15),
  done: fc.boolean(),
  title: fc.constantFrom('a', 'B', 'ab', 'b', 'Ä', 'z', '10', '9'),
  size: fc.constantFrom(null, 1, 2, 3, 4),
  due: fc.nat(9),
  owner: id('o', 4),
})
const owner = fc.record({ id: id('o', 3), name: fc.constantFrom('a', 'b') })
const change = fc.oneof(
  { weight: 5, arbitrary: fc.record({ table: fc.constant('tasks'), row: task }) },
  { weight: 3, arbitrary: fc.record({ table: fc.constant('tasks'), key: id('t', 24) }) },
  { weight: 2, arbitrary: fc.record({ table: fc.constant('owners'), row: owner }) },
  fc.record({ table: fc.constant('owners'), key: id('o', 3) }),
)
const changes = (maxLength) => fc.array(change, { minLength: 1, maxLength, size: 'max' })
const page = fc.record({ offset: fc.constantFrom(0, 0, 1, 3), limit: fc.integer({ min: 1, max: 5 }) })
const query = fc.record({
  name: fc.constantFrom(
    ...(process.env.QUERIES?.split(',') ?? Object.keys({ ...orderedQueries, ...unorderedQueries })),
  ),
  page,
  /** This table stays eager beside the on-demand one. */
  eagerTable: fc.constantFrom(undefined, undefined, 'tasks', 'owners'),
  /** As in a render, the query starts before it has a subscriber. */
  startSync: fc.boolean(),
})
const step = fc.oneof(
  { weight: 5, arbitrary: fc.record({ remote: changes(6) }) },
  { weight: 4, arbitrary: fc.record({ writes: fc.array(changes(2), { minLength: 1, maxLength: 3 }) }) },
  { weight: 2, arbitrary: fc.record({ open: query }) },
  { weight: 2, arbitrary: fc.record({ move: fc.nat(), page }) },
  fc.record({ close: fc.nat() }),
  fc.record({ reset: changes(30) }),
  fc.record({ act: fc.constantFrom('confirm', 'discard', 'resync') }),
)

const toEvents = (list) =>
  list.flatMap(({ table, row, key }) =>
    MODES.map((mode) => state[`${mode} ${table}`]).map((builders) =>
      row ? builders.upsert({ value: row }) : builders.delete({ key }),
    ),
  )
const microtasks = () => new Promise(setImmediate)

function watch(db, { name, page, eagerTable, startSync }) {
  const isOrdered = name in orderedQueries
  const [plain, ...others] = MODES.map((mode) => {
    const tables = { tasks: db.collections[`${mode} tasks`], owners: db.collections[`${mode} owners`] }
    if (eagerTable && mode === 'on-demand') tables[eagerTable] = db.collections[`eager ${eagerTable}`]
    const query = (q) =>
      isOrdered
        ? orderedQueries[name](q, tables).offset(page.offset).limit(page.limit)
        : unorderedQueries[name](q, tables)
    const live = createLiveQueryCollection({ query, startSync })
    const read = () => {
      const rows = live.toArray.map((row) => JSON.stringify([plainRow(row), row.$hasPendingWrites]))
      return (isOrdered ? rows : rows.sort()).join('\n')
    }
    const seen = new Set()
    live.subscribeChanges(() => live.isReady() && seen.add(read()))
    return { mode, live, read, seen }
  })
  return {
    isOrdered,
    lives: [plain, ...others].map(({ live }) => live),
    check({ settled }) {
      plain.seen.add(plain.read())
      for (const { mode, read, seen } of others) {
        // A filter on the joined side comes after the limit, so TanStack mends that window in microtasks.
        const lags = name === 'joinedFilter' && mode === 'on-demand'
        if (settled || !lags) expect(read(), `${mode} ${name}`).toBe(plain.read())
        if (!lags) for (const shown of seen) expect([...plain.seen], `${mode} ${name}`).toContain(shown)
        seen.clear()
      }
      plain.seen.clear()
      plain.seen.add(plain.read())
    },
  }
}

async function run(initial, early, steps) {
  const stream = createTestStream()
  stream.append(toEvents(initial))
  let release = stream.hold()
  const errors = []
  const db = createStreamDB({
    streamOptions: stream.streamOptions,
    state,
    onError: (error) => errors.push(error),
  })
  for (const table in schemas) db.collections[`plain ${table}`].config.autoIndex = 'off'
  const watched = early.map((spec) => watch(db, spec))
  const check = (when) => watched.forEach((pair) => pair.check(when))
  const close = (pair) => Promise.all(pair.lives.map((live) => live.cleanup()))
  try {
    await db.preload()
    await microtasks()
    check({ settled: true })
    for (const { remote, writes = [], open, move, page, close: index, reset, act } of steps) {
      if (remote) stream.append(toEvents(remote))
      if (reset) stream.append({ headers: { control: 'reset' } }, toEvents(reset))
      for (const list of writes) {
        db.write((tx) => {
          for (const { table, row, key } of list) {
            for (const writer of MODES.map((mode) => tx[`${mode} ${table}`])) {
              if (row) writer.upsert(row)
              else if (writer.get(key)) writer.delete(key)
            }
          }
        })
        check({ settled: false })
      }
      if (open) watched.push(watch(db, open))
      const moved = watched[move % watched.length]
      if (moved?.isOrdered) await Promise.all(moved.lives.map((live) => live.utils.setWindow(page)))
      if (index !== undefined && watched.length) await close(watched.splice(index % watched.length, 1)[0])
      if (act === 'resync') await db.resync()
      if (act === 'discard') for (const id of [...db.outbox.keys()].slice(-1)) db.outbox.utils.discard(id)
      if (act === 'confirm') {
        release()
        await until(() => db.status.pendingWrites === 0, { intervalMs: 0 })
        release = stream.hold()
      }
      if (remote || reset) await db.sync()
      await microtasks()
      check({ settled: true })
    }
    for (const pair of watched.splice(0)) await close(pair)
    expect([db.collections['on-demand tasks'].size, db.collections['on-demand owners'].size]).toEqual([0, 0])
    expect(errors).toEqual([])
  } finally {
    await Promise.all(watched.map(close))
    await db.close()
  }
}

// RUNS, SEED and QUERIES in the environment make a longer or narrower search.
test(
  'every mode gives the same answers, and on-demand releases every row',
  { timeout: 600_000 },
  async () => {
    // TanStack advises on indexes for the queries that it cannot narrow.
    vi.spyOn(console, 'warn').mockImplementation(() => {})
    await fc.assert(
      fc.asyncProperty(
        changes(60),
        fc.array(query, { maxLength: 3 }),
        fc.array(step, { maxLength: 25, size: 'max' }),
        run,
      ),
      { numRuns: Number(process.env.RUNS ?? 60), seed: Number(process.env.SEED ?? 1) },
    )
  },
)
