import { createLiveQueryCollection, createTransaction, eq, queryOnce } from '@tanstack/db'
import { createStateSchema } from 'streamdb'
import { createTestStream } from 'streamdb/testing'
import { describe, expect, inject, test, vi } from 'vitest'
import { View } from '../../src/replica/view'
import { onCleanup, openDB, until } from '../support'

const onDemand = { primaryKey: 'id', syncMode: 'on-demand' }
const state = createStateSchema({ issues: onDemand, users: onDemand, comments: onDemand })
const range = (length, start = 0) => Array.from({ length }, (_, index) => start + index)
const issue = (n) => ({ id: `i${n}`, modified: n, open: n % 2 === 0, user: `u${n % 100}`, title: `t${n}` })
const insert = (n) => state.issues.insert({ value: issue(n) })
const modified = (query) => query.toArray.map((row) => row.modified)
const microtasks = () => new Promise(setImmediate)

async function open(count, more = []) {
  const scans = vi.spyOn(View.prototype, 'forEachRow')
  onCleanup(() => scans.mockRestore())
  const stream = createTestStream()
  stream.append(range(count).map(insert), more)
  const db = openDB({ streamOptions: stream.streamOptions, state })
  await db.preload()
  scans.mockClear()
  return { stream, db, scans, ...db.collections }
}

async function live(build) {
  const query = createLiveQueryCollection(build)
  query.subscribeChanges(() => {})
  onCleanup(() => query.cleanup())
  await query.preload()
  return query
}

const newest = (issues, limit) => (q) =>
  q
    .from({ issue: issues })
    .orderBy(({ issue }) => issue.modified, 'desc')
    .limit(limit)

describe('a window', () => {
  test('of 50 in 100,000 rows takes one scan, and hands over 50 rows', { timeout: 180_000 }, async () => {
    const { issues, scans } = await open(100_000)
    expect(issues.size).toBe(0)
    const query = await live((q) => newest(issues, 50)(q).where(({ issue }) => eq(issue.open, true)))
    expect(modified(query)).toEqual(range(50).map((n) => 99_998 - 2 * n))
    expect([issues.size, scans.mock.calls.length]).toEqual([50, 1])
    await query.cleanup()
    expect(issues.size).toBe(0)
  })

  test('refills in the tick of each delete, and scans only when its reserve runs out', async () => {
    const { issues, scans, stream } = await open(2000)
    stream.hold()
    const query = await live(newest(issues, 5))
    const sizes = new Set()
    query.subscribeChanges(() => sizes.add(query.size), { includeInitialState: false })
    for (const n of range(600)) {
      issues.delete(`i${1999 - n}`)
      expect(modified(query)).toEqual(range(5).map((index) => 1998 - n - index))
      if (n % 3 === 0) await microtasks()
    }
    expect([...sizes]).toEqual([5])
    expect(scans).toHaveBeenCalledTimes(2)
  })

  test('releases the rows that newer ones push out, also beside an equal query', async () => {
    const { issues, scans, stream, db } = await open(100)
    const queries = [await live(newest(issues, 5)), await live(newest(issues, 5))]
    for (const n of range(60, 100)) {
      stream.append(insert(n))
      await db.sync()
      for (const query of queries) expect(modified(query)).toEqual(range(5).map((index) => n - index))
      expect(issues.size).toBeLessThanOrEqual(10)
    }
    expect(scans).toHaveBeenCalledTimes(2)
  })

  test('pages on with no further scan', async () => {
    const { issues, scans } = await open(2000)
    const query = await live(newest(issues, 10))
    for (const offset of [10, 20, 100]) {
      await query.utils.setWindow({ offset, limit: 10 })
      expect(modified(query)).toEqual(range(10).map((n) => 1999 - offset - n))
      expect(issues.size).toBe(offset + 10)
    }
    expect(scans).toHaveBeenCalledTimes(1)
  })

  test.each([
    ['lexical text', (row) => row.title, { stringSort: 'lexical' }, 5],
    ['_seq', (row) => row._seq, 'desc', 5],
    ['a field with large ties', (row) => row.open, 'asc', 100],
    ['text in the order of a locale', (row) => row.title, 'asc', 200],
    ['a field that rows lack', (row) => row.missing, 'asc', 200],
  ])('ordered by %s holds what the manual says', async (_name, field, options, held) => {
    const { issues } = await open(200)
    const query = await live((q) =>
      q
        .from({ issue: issues })
        .orderBy(({ issue }) => field(issue), options)
        .limit(5),
    )
    expect([query.size, issues.size]).toEqual([5, held])
  })
})

test('joins load only the rows that they match, and follow a window with no scan', async () => {
  const { issues, users, comments, scans, stream, db } = await open(1000, [
    ...range(100).map((n) => state.users.insert({ value: { id: `u${n}` } })),
    ...range(1100).map((n) => state.comments.insert({ value: { id: `c${n}`, issue: `i${n}` } })),
  ])
  const query = await live((q) =>
    newest(
      issues,
      3,
    )(q)
      .leftJoin({ user: users }, ({ issue, user }) => eq(issue.user, user.id))
      .leftJoin({ comment: comments }, ({ issue, comment }) => eq(issue.id, comment.issue))
      .select(({ user, comment }) => ({ user: user.id, comment: comment.id })),
  )
  expect([issues.size, users.size, comments.size]).toEqual([3, 3, 3])
  scans.mockClear()
  for (const n of range(30, 1000)) {
    stream.append(insert(n))
    await db.sync()
    expect(query.toArray[0]).toMatchObject({ user: `u${n % 100}`, comment: `c${n}` })
  }
  expect(scans).not.toHaveBeenCalled()
  expect(Math.max(issues.size, users.size, comments.size)).toBeLessThanOrEqual(12)
})

test('a query made before the first rows is loading until they come, through a refusal', async () => {
  const stream = createTestStream()
  stream.append(range(100).map(insert))
  let allowed = false
  const fetch = (...request) =>
    allowed ? stream.streamOptions.fetch(...request) : Promise.resolve(new Response('', { status: 401 }))
  const db = openDB({ streamOptions: { ...stream.streamOptions, fetch }, state })
  vi.spyOn(console, 'error').mockImplementationOnce(() => {})
  const query = createLiveQueryCollection(newest(db.collections.issues, 2))
  query.subscribeChanges(() => {})
  expect(query.status).toBe('loading')
  await until(() => query.status === 'error')
  allowed = true
  await db.sync()
  await until(() => query.status === 'ready')
  expect([modified(query), db.collections.issues.size]).toEqual([[99, 98], 2])
})

test('a window that filters on a join waits for a joined database that is not ready', async () => {
  const [early, late] = [createTestStream(), createTestStream()]
  early.append(range(10).map(insert))
  late.append(state.users.insert({ value: { id: 'u8', admin: true } }))
  const [first, second] = [early, late].map(({ streamOptions }) => openDB({ streamOptions, state }))
  second.pause()
  const loading = live((q) =>
    newest(
      first.collections.issues,
      1,
    )(q)
      .leftJoin({ user: second.collections.users }, ({ issue, user }) => eq(issue.user, user.id))
      .where(({ user }) => eq(user.admin, true))
      .select(({ issue }) => ({ modified: issue.modified })),
  )
  await first.preload()
  await microtasks()
  second.resume()
  expect(modified(await loading)).toEqual([8])
})

test('a write reaches a row that no query holds, and does not load it', async () => {
  const { issues, db, stream } = await open(10)
  issues.update('i1', (row) => void (row.title = 'new'))
  await db.write((tx) => tx.issues.delete('i2')).confirmed
  expect(stream.sent.map(({ key, value }) => [key, value?.title])).toEqual([
    ['i1', 'new'],
    ['i2', undefined],
  ])
  expect(() => issues.insert(issue(3))).toThrow(/i3/)
  expect(issues.size).toBe(0)
})

describe('beside a TanStack transaction that is persisting', () => {
  function begin(change) {
    let finish
    const done = new Promise((resolve) => (finish = resolve))
    const transaction = createTransaction({ mutationFn: () => done })
    transaction.mutate(change)
    return () => (finish(), transaction.when('settled'))
  }

  test('another one reaches its row, and both rows are released at the end', async () => {
    const { issues } = await open(10)
    const ends = ['i1', 'i2'].map((key) => begin(() => issues.update(key, (row) => void (row.title = 'x'))))
    expect(issues.toArray.map(({ title }) => title)).toEqual(['x', 'x'])
    for (const end of ends) await end()
    await microtasks()
    expect(issues.size).toBe(0)
  })

  test('a new query gets its rows, and a window refills', async () => {
    const { issues } = await open(100)
    const query = await live(newest(issues, 3))
    const ends = ['i99', 'i98'].map((key) => begin(() => issues.delete(key)))
    // These deletes are TanStack's own, and 0.14 mends a window after them only some microtasks later.
    if (inject('tanstackHome').includes('tanstack-0.14')) await microtasks()
    expect(modified(query)).toEqual([97, 96, 95])
    const found = await queryOnce((q) =>
      q.from({ issue: issues }).where(({ issue }) => eq(issue.modified, 7)),
    )
    expect(found.map(({ id }) => id)).toEqual(['i7'])
    for (const end of ends) await end()
    await microtasks()
    expect(modified(query)).toEqual([99, 98, 97])
  })
})

test('after destroy no query brings the rows back', async () => {
  const { issues, db } = await open(10)
  const query = await live(newest(issues, 3))
  await db.destroy()
  await microtasks()
  expect([query.size, (await live(newest(issues, 3))).size, issues.size]).toEqual([0, 0, 0])
})
