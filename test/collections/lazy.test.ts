import { and, createEffect, createLiveQueryCollection, eq, gt, inArray, lt } from '@tanstack/db'
import { createStateSchema } from 'streamdb'
import { defineMutators } from 'streamdb/schema'
import { createTestStream, memoryStorage } from 'streamdb/testing'
import { describe, expect, test, vi } from 'vitest'
import * as v from 'valibot'
import { z } from 'zod'
import { runsToMerge } from '../../src/lazy/compaction'
import { onCleanup, startServer, until } from '../support'
import { flushToRuns, inStore, openPrompt, openQuery, storedRows, watched } from './lazy-support'

const ROWS = 3000
const schema = z.object({ id: z.string(), status: z.string(), modified: z.number(), likes: z.number() })
const stateWith = (options = {}) =>
  createStateSchema({
    issues: {
      schema,
      type: 'issue',
      primaryKey: 'id',
      syncMode: 'lazy',
      indexes: [['status', 'modified']],
      fields: { likes: 'counter' },
      ...options,
    },
  })
const state = stateWith()
const issue = (n, fields = {}) => ({
  id: `i${n}`,
  status: n % 2 ? 'todo' : 'done',
  modified: n,
  likes: 0,
  ...fields,
})
const upsert = (n, fields?) => state.issues.upsert({ value: issue(n, fields) })
const range = (count) => Array.from({ length: count }, (_, n) => n)

const newest =
  (db, status = 'todo', before = Infinity) =>
  (q) =>
    q
      .from({ issue: db.collections.issues })
      .where(({ issue }) => and(eq(issue.status, status), lt(issue.modified, before)))
      .orderBy(({ issue }) => issue.modified, 'desc')
      .limit(3)
const ids = (live) => live.toArray.map(({ id }) => id)
const loaded = (db) => db.inspect().collections.issues.loaded
const rowPages = (storage) => storage.reads.filter((key) => key.includes('/rows/')).length

/** A store that holds the whole stream, and a way to open it. */
async function storedSite(rows = ROWS, options = {}) {
  const stream = createTestStream()
  const storage = watched(memoryStorage(crypto.randomUUID()))
  stream.append(range(rows).map((n) => upsert(n)))
  const open = (more = {}) => openPrompt({ streamOptions: stream.streamOptions, state, storage, ...more })
  const first = open(options)
  await first.sync()
  await first.close()
  storage.reads.length = 0
  /** With no request to the stream. */
  const openOffline = (more?) => {
    const db = open(more)
    db.pause()
    return db
  }
  return { stream, storage, open, openOffline }
}

describe('queries', () => {
  test('a start reads only the pages of the rows that a query shows', async () => {
    const { storage, openOffline } = await storedSite()
    const db = openOffline()
    expect(ids(await openQuery(newest(db)))).toEqual(['i2999', 'i2997', 'i2995'])
    expect(rowPages(storage)).toBeLessThan(8)
    expect(loaded(db)).toBeLessThan(150)
  })

  test('memory stays bounded while paging, and empties when the queries end', async () => {
    const db = (await storedSite()).openOffline()
    for (let before = ROWS; before > 2400; before -= 6) {
      const live = await openQuery(newest(db, 'todo', before))
      expect(ids(live)).toEqual([1, 3, 5].map((back) => `i${before - back}`))
      await live.cleanup()
    }
    await until(() => loaded(db) === 0)
  })

  test('a query with no index scans, keeps few rows, and names the index that it wants', async () => {
    const warn = vi.spyOn(console, 'warn').mockImplementation(() => {})
    onCleanup(() => warn.mockRestore())
    const db = (await storedSite()).openOffline()
    const live = await openQuery((q) =>
      q
        .from({ issue: db.collections.issues })
        .where(({ issue }) => eq(issue.likes, 0))
        .orderBy(({ issue }) => issue.modified)
        .limit(2),
    )
    expect([ids(live), loaded(db) < 600]).toEqual([['i0', 'i1'], true])
    expect(warn.mock.calls.flat().join()).toContain("Add ['likes', 'modified'] to its indexes")
  })

  test('a batch that empties a window and all its reserve is shown in one step', async () => {
    const { stream, open } = await storedSite()
    const db = open()
    const live = await openQuery(newest(db))
    const seen = new Set()
    live.subscribeChanges(() => seen.add(ids(live).join()))
    stream.append(range(1000).map((n) => upsert(ROWS - 1 - n, { status: 'done' })))
    await db.sync()
    await until(() => seen.size)
    expect([...seen]).toEqual(['i1999,i1997,i1995'])
  })

  test('a first sync that is too large for memory goes through the store, with its edits', async () => {
    const stream = createTestStream()
    const storage = memoryStorage(crypto.randomUUID())
    const edit = {
      ...upsert(1),
      headers: {
        operation: 'update',
        edits: [
          { path: ['likes'], add: 2 },
          { path: ['modified'], add: 1e6 },
        ],
      },
    }
    stream.append(range(80_000).map((n) => upsert(n)))
    stream.append(edit, state.issues.delete({ key: 'i3' }))
    // These push the edit into a run of its own.
    stream.append(range(52_000).map((n) => upsert(n + 80_000, { status: 'done' })))
    const db = openPrompt({ streamOptions: stream.streamOptions, state, storage })
    const live = await openQuery(newest(db))
    expect(loaded(db)).toBeLessThan(80_000)
    expect(live.toArray[0]).toMatchObject({ id: 'i1', likes: 2, _firstSeq: 1 })
    expect(ids(await openQuery(newest(db, 'todo', 8)))).toEqual(['i7', 'i5'])
    await until(() => loaded(db) < 1200)
    expect(db.errors).toEqual([])
  })

  test('live batches that arrive while the store is being read share the next read', async () => {
    const stream = await (await startServer()).createStream(range(100).map((n) => upsert(n)))
    const gate = { opened: Promise.resolve() }
    const inner = memoryStorage(crypto.randomUUID())
    const open = async (...args) => {
      const store = await inner.open(...args)
      return { ...store, transact: (...call) => gate.opened.then(() => store.transact(...call)) }
    }
    const sizes = []
    const onBatch = ({ items }) => items.length && sizes.push(items.length)
    const options = { streamOptions: { url: stream.url }, state, storage: { ...inner, open }, onBatch }
    const db = openPrompt({ ...options, timeouts: { storageMs: 60_000 } })
    await db.preload()
    await until(() => db.status.transport === 'sse' && loaded(db) === 0)
    await stream.append(upsert(99))
    await until(() => sizes.length === 2)
    let release
    gate.opened = new Promise((resolve) => (release = resolve))
    for (const n of range(30)) await stream.append(upsert(n, { likes: 1 }))
    release()
    const tail = await stream.tail()
    await until(() => db.offset === tail)
    expect(sizes.length).toBeLessThan(15)
  })

  test('with no storage it is on-demand', async () => {
    const stream = createTestStream()
    stream.append(upsert(1), upsert(2))
    const db = openPrompt({ streamOptions: stream.streamOptions, state })
    await db.preload()
    db.collections.issues.update('i2', (row) => void (row.status = 'todo'))
    expect(ids(await openQuery(newest(db)))).toEqual(['i2', 'i1'])
  })
})

describe('writes', () => {
  test('a row that nothing holds is not-loaded, until utils.load holds it', async () => {
    const db = (await storedSite()).openOffline()
    const { issues } = db.collections
    await db.preload()
    const notLoaded = expect.objectContaining({ code: 'not-loaded' })
    expect(() => issues.update('i4', (row) => void row.likes++)).toThrow(notLoaded)
    expect(() => issues.delete('i4')).toThrow(notLoaded)
    expect(() => db.write((tx) => tx.issues.get('i4'))).toThrow(notLoaded)

    const release = await issues.utils.load(['i4', 'i6', 'none'])
    issues.update('i4', (row) => void row.likes++)
    expect(() => issues.delete('none')).toThrow(expect.objectContaining({ code: 'row-not-found' }))
    release()
    // The pending write still holds its row.
    issues.update('i4', (row) => void row.likes++)
    expect(() => issues.delete('i6')).toThrow(notLoaded)
  })

  test('a pending write shows in the first result after a reload, and is sent on the newest row', async () => {
    const { stream, open, openOffline } = await storedSite()
    const first = openOffline()
    await first.collections.issues.utils.load(['i4'])
    await first.write((tx) =>
      tx.issues.update('i4', (row) => void Object.assign(row, { status: 'todo', modified: 1e6, likes: 1 })),
    ).saved
    await first.close()
    stream.append(upsert(4, { likes: 10 }))

    const db = openOffline()
    const live = await openQuery(newest(db))
    expect(ids(live)).toEqual(['i4', 'i2999', 'i2997'])
    db.resume()
    await db.flush()
    expect([live.toArray[0].likes, db.errors]).toEqual([11, []])
    await db.close()
    expect((await openQuery(newest(open()))).toArray[0]).toMatchObject({ id: 'i4', likes: 11 })
  })

  test('a mutator waits for the rows that it reads', async () => {
    const mutators = defineMutators(state, {
      count: {
        args: z.object({ id: z.string() }),
        run(tx, { id }) {
          const { length } = tx.issues.find({ status: 'todo' })
          tx.issues.update(id, (row) => void (row.modified = length))
        },
      },
    })
    const db = (await storedSite()).open({ mutators })
    await db.preload()
    await db.mutate.count({ id: 'i8' }).confirmed
    await db.collections.issues.utils.load(['i8'])
    expect([db.collections.issues.get('i8').modified, db.errors]).toEqual([ROWS / 2, []])
  })

  test('undo works after its row has left every query', async () => {
    const { stream, storage, open } = await storedSite()
    const db = open()
    const release = await db.collections.issues.utils.load(['i4', 'i6'])
    await db.write((tx) => tx.issues.update('i4', (row) => void (row.status = 'todo'))).confirmed
    release()
    await flushToRuns(db, storage, stream)
    await until(() => loaded(db) === 1)
    await db.undo().confirmed
    expect(ids(await openQuery(newest(db, 'todo', 6)))).toEqual(['i5', 'i3', 'i1'])
  })
})

describe('a later release, offline', () => {
  const migrate = (row) => ({ ...row, status: row.status === 'todo' ? 'open' : row.status })
  const upperCase = schema.extend({ status: z.string().transform((status) => status.toUpperCase()) })
  test.each([
    ['adds an index', { indexes: [] }, {}, 'todo'],
    ['makes a collection lazy', { syncMode: 'eager' }, {}, 'todo'],
    ['has a new migrate', {}, { migrate }, 'open'],
    ['has a schema that changes an indexed field', {}, { schema: upperCase }, 'TODO'],
  ])('%s', async (_, before, after, status) => {
    const { stream, storage, openOffline } = await storedSite(ROWS, { state: stateWith(before) })
    const runsOf = async () => JSON.stringify((await storedRows(storage, stream)).base.runs)
    const old = await runsOf()
    const db = openOffline({ state: stateWith(after) })
    expect(ids(await openQuery(newest(db, status)))).toEqual(['i2999', 'i2997', 'i2995'])
    await until(async () => (await runsOf()) !== old && db.inspect().collections.issues.indexes[0].ready)
    await db.close()

    storage.reads.length = 0
    const next = openOffline({ state: stateWith(after) })
    expect(ids(await openQuery(newest(next, status, 100)))).toEqual(['i99', 'i97', 'i95'])
    expect([rowPages(storage) < 15, db.errors, next.errors]).toEqual([true, [], []])
  })

  test('makes a collection eager again', async () => {
    const { stream, storage, open, openOffline } = await storedSite()
    const lazy = open()
    stream.append(state.issues.delete({ key: 'i1' }))
    await flushToRuns(lazy, storage, stream)
    await lazy.close()
    const db = openOffline({ state: stateWith({ syncMode: 'eager' }) })
    await db.preload()
    expect([db.collections.issues.size, db.collections.issues.has('i1')]).toEqual([ROWS - 1, false])
  })
})

describe('a later schema that changes only some values of an indexed field', () => {
  const odd = (n) => n > 100 && n % 700 === 5
  const row = (n) =>
    issue(n, {
      team: `t${n % 8}`,
      mail: `u${n}@x`,
      ...(odd(n) && { status: 'wontfix', likes: -5, mail: 'Ann@x' }),
    })
  const full = schema.extend({ team: z.string(), mail: z.string() })
  test.each([
    [
      ['team', 'status'],
      { status: z.string().transform((text) => text.replace('wontfix', 'closed')) },
      'closed',
    ],
    [['mail'], { mail: z.string().toLowerCase() }, 'ann@x'],
    [['likes'], { likes: z.number().min(0).catch(7) }, 7],
  ])('is seen by a query on %s', async (index, change, value) => {
    const release = (schema) => ({ state: stateWith({ schema, indexes: [index] }) })
    const { stream, storage, open, openOffline } = await storedSite(0)
    const first = open(release(full))
    stream.append(range(ROWS).map((n) => ({ ...upsert(n), value: row(n) })))
    await flushToRuns(first, storage, stream)
    await until(() => first.inspect().collections.issues.indexes[0].ready)
    await first.close()
    const db = openOffline(release(full.extend(change)))
    const teams = range(8).map((n) => `t${n}`)
    const live = await openQuery((q) =>
      q
        .from({ issue: db.collections.issues })
        .where(({ issue }) => and(inArray(issue.team, teams), eq(issue[index.at(-1)], value))),
    )
    expect(ids(live).sort()).toEqual(
      range(ROWS)
        .filter(odd)
        .map((n) => `i${n}`)
        .sort(),
    )
  })
})

const renamed = (title) => (title === 'title 1234' ? 'urgent' : title)

const zodTitle = (title) => z.looseObject({ title })
const valibotTitle = (title) => v.looseObject({ title })
const isCommon = (title) => title !== 'title 1234'
const plain = z.looseObject({})

test.each([
  ['transform of a Zod field', plain, zodTitle(z.string().transform(renamed))],
  ['transform of a Zod row', plain, plain.transform((row) => ({ ...row, title: renamed(row.title) }))],
  ['transform of a Valibot field', plain, valibotTitle(v.pipe(v.string(), v.transform(renamed)))],
  ['changed transform', zodTitle(z.string().transform(String)), zodTitle(z.string().transform(renamed))],
  ['Zod catch', zodTitle(z.string().catch('urgent')), zodTitle(z.string().refine(isCommon).catch('urgent'))],
  [
    'Valibot fallback',
    valibotTitle(v.fallback(v.string(), 'urgent')),
    valibotTitle(v.fallback(v.pipe(v.string(), v.check(isCommon)), 'urgent')),
  ],
  ['lack of a transform', zodTitle(z.string().transform(renamed)), plain, 'title 1234'],
])(
  'a later release’s %s reaches a row that no sample stands for',
  async (_name, old, schema, title = 'urgent') => {
    const release = (schema) => ({ state: stateWith({ schema, indexes: [['title']] }) })
    const { stream, storage, open, openOffline } = await storedSite(0)
    const first = open(release(old))
    // The greatest value is a sample, so it must not be `urgent`.
    const titleOf = (n) => (n === 7 ? 'zzz' : `title ${n}`)
    stream.append(range(ROWS).map((n) => ({ ...upsert(n), value: issue(n, { title: titleOf(n) }) })))
    await flushToRuns(first, storage, stream)
    await until(() => first.inspect().collections.issues.indexes[0].ready)
    await first.close()
    const { issues } = openOffline(release(schema)).collections
    const live = await openQuery((q) =>
      q.from({ issue: issues }).where(({ issue }) => eq(issue.title, title)),
    )
    await expect.poll(() => ids(live)).toEqual(['i1234'])
  },
)

describe('a later release that changes only a helper of migrate', () => {
  const row = (n) => issue(n, { team: n === 1234 ? 'rare' : `t${n % 4}`, title: `title ${n}` })
  const release = (helper, options) => ({ state: stateWith({ migrate: (old) => helper(old), ...options }) })
  const urgentIf = (test) => (old) => (test(old) ? { ...old, status: 'urgent' } : old)
  const oneTitle = urgentIf(({ title }) => title === 'title 1234')

  async function upgraded(helper, [before, after] = []) {
    const { stream, storage, open, openOffline } = await storedSite(0)
    const first = open(release((old) => old, before))
    stream.append(range(ROWS).map((n) => ({ ...upsert(n), value: row(n) })))
    await flushToRuns(first, storage, stream)
    await until(() => first.inspect().collections.issues.indexes[0].ready)
    await first.close()
    const runsOf = async () => JSON.stringify((await storedRows(storage, stream)).base.runs)
    return { storage, runsOf, old: await runsOf(), start: () => openOffline(release(helper, after)) }
  }

  test('for one value of another field: the first result is right', async () => {
    const { start } = await upgraded(urgentIf(({ team }) => team === 'rare'))
    expect(ids(await openQuery(newest(start(), 'urgent')))).toEqual(['i1234'])
  })

  test('for a row that no sample stands for: open queries are put right, and the index is rebuilt', async () => {
    const { start, runsOf, old } = await upgraded(oneTitle)
    const db = start()
    const live = await openQuery(newest(db, 'urgent'))
    await expect.poll(() => ids(live)).toEqual(['i1234'])
    await until(async () => (await runsOf()) !== old)
    await db.close()
    expect([ids(await openQuery(newest(start(), 'urgent'))), db.errors]).toEqual([['i1234'], []])
  })

  test('with a new indexVersion: the first result is right', async () => {
    const { start } = await upgraded(oneTitle, [{ indexVersion: 1 }, { indexVersion: 2 }])
    expect(ids(await openQuery(newest(start(), 'urgent')))).toEqual(['i1234'])
  })

  test('in a way that moves no row: the index is checked, and kept', async () => {
    const { start, storage, runsOf, old } = await upgraded((old) => ({ ...old, title: '' }))
    const indexPages = () => new Set(storage.reads.filter((key) => /\/0\/0\/\d+$/.test(key))).size
    storage.reads.length = 0
    const db = start()
    await db.preload()
    await until(() => indexPages() > ROWS / 400)
    storage.reads.length = 0
    expect(ids(await openQuery(newest(db)))).toEqual(['i2999', 'i2997', 'i2995'])
    expect([rowPages(storage) < 15, await runsOf()]).toEqual([true, old])
  })
})

describe('joins and effects', () => {
  /** Each issue's `likes` names the issue that it is joined to. */
  async function joinable() {
    const other = { schema, type: 'other', primaryKey: 'id', syncMode: 'lazy', indexes: [['modified']] }
    const both = createStateSchema({ issues: stateWith({ indexes: [['modified']] }).issues, others: other })
    const { stream, storage, open, openOffline } = await storedSite(ROWS, { state: both })
    const first = open({ state: both })
    stream.append(range(ROWS).map((n) => both.others.upsert({ value: issue(n) })))
    await flushToRuns(first, storage, stream)
    await first.close()
    const db = openOffline({ state: both })
    const joined = (q) =>
      q
        .from({ issue: db.collections.issues })
        .where(({ issue }) => eq(issue.id, 'i7'))
        .leftJoin({ other: db.collections.others }, ({ issue, other }) => eq(issue.likes, other.modified))
        .select(({ issue, other }) => ({ id: issue.id, other: other.id }))
    return { db, storage, joined }
  }

  test('a join keeps its last result, and says that it is loading, until the other side has come', async () => {
    const { db, storage, joined } = await joinable()
    const live = await openQuery(joined)
    const seen = []
    live.subscribeChanges(() => seen.push(live.toArray[0].other), { includeInitialState: false })
    storage.fail = (call, key) => {
      if (key.includes('/rows/')) throw new Error('the disk is busy')
    }
    db.collections.issues.update('i7', (row) => void (row.likes = 1500))
    await until(() => db.status.error)
    expect([live.toArray[0].other, live.isLoadingSubset]).toEqual(['i0', true])
    storage.fail = undefined
    await until(() => !live.isLoadingSubset)
    expect([live.toArray[0].other, seen]).toEqual(['i1500', ['i1500']])
  })

  test('an effect fires only for rows of its result', async () => {
    const { db, joined } = await joinable()
    const { issues } = db.collections
    await openQuery((q) => q.from({ issue: issues }).where(({ issue }) => gt(issue.modified, 2990)))
    const oldest = (q) =>
      q
        .from({ issue: issues })
        .orderBy(({ issue }) => issue.modified)
        .limit(2)
    const [inWindow, inJoin] = [oldest, joined].map((query) => {
      const entered = []
      const effect = createEffect({ query, onEnter: ({ value }) => void entered.push(value) })
      onCleanup(() => effect.dispose())
      return entered
    })
    await until(() => inWindow.some(({ id }) => id === 'i1') && inJoin.some(({ other }) => other))
    expect([inWindow, inJoin]).toMatchObject([[{ id: 'i0' }, { id: 'i1' }], [{ id: 'i7', other: 'i0' }]])
  })

  test('an effect with skipInitial does not fire for the rows that it had to load', async () => {
    const db = (await storedSite()).openOffline()
    await db.preload()
    const query = (q) =>
      q.from({ issue: db.collections.issues }).where(({ issue }) => gt(issue.modified, 2990))
    const entered = []
    const effect = createEffect({
      query,
      skipInitial: true,
      onEnter: ({ value }) => void entered.push(value.id),
    })
    onCleanup(() => effect.dispose())
    await until(() => db.collections.issues.size === 9)
    await new Promise(setImmediate)
    db.collections.issues.insert({ ...issue(5000), id: 'new' })
    await expect.poll(() => entered).toEqual(['new'])
  })

  test('a query that loads every row is told so', async () => {
    const db = (await storedSite()).openOffline()
    const warn = vi.spyOn(console, 'warn').mockImplementation(() => {})
    onCleanup(() => warn.mockRestore())
    await openQuery((q) => q.from({ issue: db.collections.issues }).fn.where(({ issue }) => issue.likes > 0))
    expect(loaded(db)).toBe(ROWS)
    expect(warn.mock.calls.flat().join()).toContain('loads every row of issues')
  })
})

describe("the copy of a start's screen", () => {
  /** Every hundredth row, so that each lies on a page of its own. */
  const SPREAD = range(30).map((n) => 100 * n)
  const spread = (db) => (q) =>
    q.from({ issue: db.collections.issues }).where(({ issue }) => inArray(issue.modified, SPREAD))
  const indexed = { state: stateWith({ indexes: [['modified']] }) }
  const copyIn = (storage, stream) =>
    inStore(storage, stream, async (tx) =>
      (await tx.list('run/', 'run/~')).find(([key]) => key.endsWith('/screen')),
    )

  /** A store in which one start has shown the screen. `start` makes another, and counts the pages that it reads. */
  async function visited() {
    const site = await storedSite(ROWS, indexed)
    const { storage, stream } = site
    async function start(options = indexed) {
      storage.reads.length = 0
      const db = site.openOffline(options)
      const live = await openQuery(spread(db))
      return { db, live, pages: rowPages(storage) }
    }
    const first = await start()
    expect(first.pages).toBeGreaterThan(20)
    await until(() => copyIn(storage, stream))
    return { ...site, first, start }
  }

  test('spares the next start its pages, and gives way to the log', async () => {
    const { first, start, stream } = await visited()
    stream.append(
      upsert(100, { likes: 7 }),
      state.issues.delete({ key: 'i200' }),
      upsert(301, { modified: 300 }),
    )
    first.db.resume()
    await first.db.sync()
    await first.db.close()

    const { live, pages } = await start()
    expect([pages, live.size, live.get('i100').likes, live.has('i200'), live.has('i301')]).toEqual([
      0,
      30,
      7,
      false,
      true,
    ])
  })

  test('is not used on newer runs', async () => {
    const { first, start, stream, storage } = await visited()
    await first.live.cleanup()
    stream.append(upsert(100, { likes: 7 }))
    first.db.resume()
    await flushToRuns(first.db, storage, stream)
    await first.db.close()
    expect((await start()).live.get('i100').likes).toBe(7)
  })

  test('that is damaged costs only time', async () => {
    const { first, start, stream, storage } = await visited()
    await first.db.close()
    const [key, text] = await copyIn(storage, stream)
    await inStore(storage, stream, async (tx) => tx.put(key, text.replace('done', 'todo')))
    const { db, live } = await start()
    expect([live.toArray.map(({ status }) => status), db.errors]).toEqual([SPREAD.map(() => 'done'), []])
  })

  test('does not hide that a new schema files one of its rows elsewhere', async () => {
    const { first, start } = await visited()
    await first.db.close()
    const swap = (n) => ({ 1500: 1501, 1501: 1500 })[n] ?? n
    const swapped = schema.extend({ modified: z.number().transform(swap) })
    const { live } = await start({ state: stateWith({ indexes: [['modified']], schema: swapped }) })
    expect([live.has('i1500'), live.has('i1501')]).toEqual([false, true])
  })

  test('is deleted with its run', async () => {
    const { first, stream, storage } = await visited()
    await first.live.cleanup()
    first.db.resume()
    await first.db.resync()
    await until(async () => !(await copyIn(storage, stream)))
  })
})

describe('a store that fails', () => {
  const spoil = {
    damaged: (tx) =>
      tx
        .list('run/', 'run/~')
        .then((all) => all.forEach(([key]) => key.includes('/rows/') && tx.put(key, 'x'))),
    cleared: async (tx) => tx.delete('', '~'),
  }

  test.each(Object.keys(spoil))(
    '%s: what is shown stays, a new query waits, and the rows are fetched again',
    async (how) => {
      const { stream, storage, openOffline } = await storedSite()
      const db = openOffline()
      const shown = await openQuery(newest(db))
      await inStore(storage, stream, spoil[how])
      const waiting = createLiveQueryCollection({ query: newest(db, 'done'), startSync: true })
      await until(() => db.status.error?.code === 'storage-damaged')
      expect([ids(shown), waiting.isReady(), db.status.persistent]).toEqual([
        ['i2999', 'i2997', 'i2995'],
        false,
        false,
      ])

      stream.append(upsert(2, { modified: 1e6 }))
      db.resume()
      await waiting.preload()
      await until(() => !db.status.error && ids(waiting)[0] === 'i2')
      expect([ids(waiting), db.errors.map(({ code }) => code)]).toEqual([
        ['i2', 'i2998', 'i2996'],
        ['storage-damaged'],
      ])
      await waiting.cleanup()
      await db.close()
      expect(ids(await openQuery(newest(openOffline(), 'done')))).toEqual(['i2', 'i2998', 'i2996'])
    },
  )

  test('damaged at the start: the query is not ready until the rows have been fetched', async () => {
    const { stream, storage, open } = await storedSite()
    await inStore(storage, stream, spoil.damaged)
    expect(ids(await openQuery(newest(open())))).toEqual(['i2999', 'i2997', 'i2995'])
  })

  test('unreadable for a while, offline: the query gets its rows when the store answers again', async () => {
    const { storage, openOffline } = await storedSite()
    const db = openOffline()
    await db.preload()
    storage.fail = () => {
      throw new Error('the disk is busy')
    }
    const live = openQuery(newest(db))
    await until(() => db.status.error?.code === 'storage-failed')
    storage.fail = undefined
    expect(ids(await live)).toEqual(['i2999', 'i2997', 'i2995'])
    await until(() => db.status.persistent)
  })

  test('full: changes stay in memory over the stored rows, and the store stays whole', async () => {
    const { stream, storage, open, openOffline } = await storedSite()
    const db = open()
    await db.sync()
    storage.fail = (call, key) => {
      if (call === 'put' && /^(run|log|page)\//.test(key))
        throw new DOMException('full', 'QuotaExceededError')
    }
    stream.append(range(2500).map((n) => upsert(n + 500, { status: 'done' })))
    await until(() => db.status.error?.code === 'storage-full')
    expect(ids(await openQuery(newest(db)))).toEqual(['i499', 'i497', 'i495'])
    await db.close()
    expect(ids(await openQuery(newest(openOffline())))).toEqual(['i2999', 'i2997', 'i2995'])
  })
})

test('a second tab reads the same pages while the first adds and merges runs', async () => {
  const { stream, storage, open } = await storedSite()
  const [first, second] = [open(), open()]
  const live = await openQuery(newest(second))
  for (const round of range(8)) {
    stream.append(range(400).map((n) => upsert(round * 300 + n, { modified: 1e4 * (round + 1) + n })))
    await flushToRuns(first, storage, stream)
    await second.sync()
    const top = round * 300 + 399
    await until(() => ids(live).join() === `i${top},i${top - 2},i${top - 4}`)
    const other = await openQuery(newest(second, 'done', ROWS))
    expect(ids(other)).toEqual(['i2998', 'i2996', 'i2994'])
    await other.cleanup()
  }
  // Which runs are left depends on when each merge began. Of the nine, some are merged, and no further merge is due.
  const storedRuns = async () => (await storedRows(storage, stream)).base.runs
  await until(async () => !runsToMerge(await storedRuns()).length)
  expect((await storedRuns()).length).toBeLessThan(9)
  expect([first.errors, second.errors]).toEqual([[], []])
})
