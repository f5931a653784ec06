// Queries that must give on a lazy or on-demand collection what they give on an eager one.
import { createLiveQueryCollection, eq, gt } from '@tanstack/db'
import { createStateSchema } from 'streamdb'
import { createTestStream, memoryStorage } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { onCleanup } from '../support'
import { flushToRuns, openPrompt, openQuery } from './lazy-support'

const ids = (live) => live.toArray.map(({ id }) => id)
const range = (length) => Array.from({ length }, (_, n) => n)
const upsert = (value) => ({ type: 'rows', key: value.id, value, headers: { operation: 'upsert' } })

/** One stream, and a database in this mode that opens from a store which has it all. */
async function reopened(rows, syncMode, indexes = [['rank']]) {
  const stream = createTestStream()
  stream.append(rows.map(upsert))
  const storage = memoryStorage(crypto.randomUUID())
  const open = (definition, more = {}) => {
    const state = createStateSchema({ rows: { type: 'rows', primaryKey: 'id', ...definition } })
    return openPrompt({ streamOptions: stream.streamOptions, state, ...more })
  }
  const definition = { syncMode, ...(syncMode === 'lazy' && { indexes }) }
  const first = open(definition, { storage })
  if (syncMode === 'lazy') await flushToRuns(first, storage, stream)
  await first.sync()
  await first.close()
  return { stream, db: open(definition, { storage }), eager: open({}) }
}

const numbered = range(900).map((n) => ({ id: `r${n}`, rank: n }))

const MIXES = {
  'numbers and words': (n) => (n % 3 ? (n * 37) % 1000 : `w${(n * 11) % 1000}`),
  'numbers and digits': (n) => (n % 2 ? (n * 37) % 1000 : String((n * 11) % 1000)),
  'numbers and one word': (n) => (n === 400 ? 'word' : (n * 37) % 1000),
  'numbers, booleans and nulls': (n) => [n - 20, n % 8 === 1, n + 0.5, n % 100 === 3 ? null : -n][n % 4],
  'lists and text': (n) => (n % 2 ? [n % 50, n] : `w${n}`),
}

describe.each(['lazy', 'on-demand'])('%s', (syncMode) => {
  describe.each(Object.keys(MIXES))('a window on %s', (mix) => {
    test.each(['asc', 'desc'])('is the eager one, %s', async (direction) => {
      const rows = range(900).map((n) => ({ id: `r${n}`, rank: MIXES[mix](n) }))
      const { db, eager } = await reopened(rows, syncMode)
      const window =
        ({ collections }) =>
        (q) =>
          q
            .from({ row: collections.rows })
            .orderBy(({ row }) => row.rank, { direction, stringSort: 'lexical', nulls: 'last' })
            .limit(5)
      await eager.preload()
      const [ours, theirs] = [await openQuery(window(db)), await openQuery(window(eager))]
      expect([ids(ours), ours.size]).toEqual([ids(theirs), 5])
    })
  })

  test('a window takes all rows once a word joins its numbers, and still follows changes', async () => {
    const { db, stream } = await reopened(numbered, syncMode)
    const live = await openQuery((q) =>
      q
        .from({ row: db.collections.rows })
        .orderBy(({ row }) => row.rank)
        .limit(3),
    )
    expect(db.collections.rows.size).toBeLessThan(20)
    stream.append(upsert({ id: 'word', rank: 'word' }))
    await expect.poll(() => db.collections.rows.size).toBe(901)
    stream.append(upsert({ id: 'r5', rank: -1 }))
    await expect.poll(() => db.collections.rows.get('r5').rank).toBe(-1)
    expect([live.size, db.errors]).toEqual([3, []])
  })

  describe('a query with startSync and no subscriber', () => {
    const from = (q, db) => q.from({ row: db.collections.rows })
    const start = (query) => {
      const live = createLiveQueryCollection({ query, startSync: true })
      onCleanup(() => live.cleanup())
      return live
    }
    const QUERIES = {
      filter: (db) => (q) => from(q, db).where(({ row }) => gt(row.rank, 897)),
      window: (db) => (q) =>
        from(q, db)
          .orderBy(({ row }) => row.rank, 'desc')
          .limit(2),
      join: (db) => (q) =>
        from(q, db)
          .leftJoin({ twin: db.collections.rows }, ({ row, twin }) => eq(row.id, twin.id))
          .where(({ row }) => gt(row.rank, 897))
          .select(({ twin }) => ({ id: twin.id })),
      'query of a query': (db) => {
        const inner = createLiveQueryCollection(QUERIES.filter(db))
        return (q) => q.from({ inner })
      },
    }

    test.each(Object.keys(QUERIES))('gets its rows: a %s', async (kind) => {
      const { db } = await reopened(numbered, syncMode)
      const early = start(QUERIES[kind](db))
      await db.preload()
      for (const live of [early, start(QUERIES[kind](db))])
        await expect.poll(() => [live.status, ids(live).sort()]).toEqual(['ready', ['r898', 'r899']])
    })

    test('does not start the database', async () => {
      const { db } = await reopened(numbered, syncMode)
      const before = db.status
      start(QUERIES.filter(db))
      await reopened(numbered, syncMode)
      expect([db.status, db.collections.rows.size]).toEqual([before, 0])
    })
  })
})
