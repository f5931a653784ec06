// The rows of a store that the first release wrote, opened by this one.
import { eq } from '@tanstack/db'
import { createStateSchema } from 'streamdb'
import { createTestStream, memoryStorage } from 'streamdb/testing'
import { expect, test } from 'vitest'
import { released } from '../../scripts/released.mjs'
import { openPrompt, openQuery, storedRows, watched } from '../collections/lazy-support'
import { isStreamCheck, until } from '../support'

const old = await import(released('src/index.ts'))
const definition = { type: 'todo', primaryKey: 'id' }
const eager = createStateSchema({ todos: definition })
const lazy = createStateSchema({ todos: { ...definition, syncMode: 'lazy', indexes: [['list']] } })
const todo = (n) =>
  eager.todos.insert({ value: { id: `t${n}`, list: n % 1000, likes: 0, text: 'x'.repeat(300) } })
const like = {
  ...todo(1),
  value: { ...todo(1).value, likes: 1 },
  headers: { operation: 'update', edits: [{ path: ['likes'], add: 1 }] },
}

/** Two people liked one row at once, which the first release counted as one like. */
async function oldSite(rows) {
  const stream = createTestStream()
  const storage = watched(memoryStorage(crypto.randomUUID()))
  stream.append(
    Array.from({ length: rows }, (_, n) => todo(n)),
    like,
    like,
  )
  const first = old.createStreamDB({
    streamOptions: stream.streamOptions,
    state: { todos: definition },
    storage,
  })
  await first.sync()
  await first.close()
  const site = { stream, storage, readsFromStart: 0, checks: 0, hasHistory: true }
  const fetch = (url, init) => {
    const query = Object.fromEntries(new URL(url).searchParams)
    if (query.offset !== '-1') return stream.streamOptions.fetch(url, init)
    site[isStreamCheck({ query }) ? 'checks' : 'readsFromStart']++
    return site.hasHistory
      ? stream.streamOptions.fetch(url, init)
      : Promise.resolve(new Response(null, { status: 410 }))
  }
  const openOffline = (state) => {
    const db = openPrompt({ streamOptions: { ...stream.streamOptions, fetch }, state, storage })
    db.pause()
    return db
  }
  return Object.assign(site, { openOffline })
}

const listOne = (db) =>
  openQuery((q) => q.from({ todo: db.collections.todos }).where(({ todo }) => eq(todo.list, 1)))
const idsIn = async (db) => (await listOne(db)).toArray.map(({ id }) => id).sort()
const LIST_ONE = ['t1', 't1001', 't2001']

test.each([
  ['eager', eager],
  ['lazy', lazy],
])('%s: they show at once, and are fetched again once, with their edits', async (_, state) => {
  const site = await oldSite(5)
  const db = site.openOffline(state)
  const live = await listOne(db)
  expect(live.toArray[0].likes).toBe(1)
  db.resume()
  await until(() => live.toArray[0].likes === 2)
  await db.close()

  const next = site.openOffline(state)
  next.resume()
  await next.sync()
  expect([(await listOne(next)).toArray[0].likes, site.readsFromStart, site.checks, db.errors]).toEqual([
    2,
    1,
    1,
    [],
  ])
})

test('where the history is gone they stay, with no error and no second try', async () => {
  const site = await oldSite(5)
  site.hasHistory = false
  const db = site.openOffline(eager)
  db.resume()
  await db.preload()
  await until(
    async () =>
      !(await storedRows(site.storage, site.stream)).mark.outdated && db.status.connection === 'live',
  )
  site.stream.append(todo(9))
  await until(() => db.collections.todos.size === 6)
  expect([db.errors, db.status.error]).toEqual([[], undefined])
})

test('a kill at any point of moving them into runs leaves a whole store', async () => {
  const site = await oldSite(3000)
  const { storage, stream } = site
  let kills = 0
  for (let puts = 0; !(await storedRows(storage, stream)).base.runs; puts = puts * 2 + 1) {
    let left = puts
    storage.fail = (call) => {
      if (call === 'put' && left-- <= 0) throw new Error('killed')
    }
    const db = site.openOffline(lazy)
    db.subscribeStatus(() => {})
    await until(async () => left < 0 || (await storedRows(storage, stream)).base.runs, { intervalMs: 1 })
    await db.close()
    kills += Number(left < 0)
    storage.fail = undefined
    const witness = site.openOffline(eager)
    await witness.preload()
    expect(witness.collections.todos.size).toBe(3000)
    await witness.close()
  }
  expect([kills > 4, await idsIn(site.openOffline(lazy))]).toEqual([true, LIST_ONE])
})

test.each([
  ['runs', /^run\//],
  ['anything', /./],
])('with no room for %s they are still shown, and move once there is room', async (_, refused) => {
  const site = await oldSite(3000)
  site.storage.fail = (call, key) => {
    if (call === 'put' && refused.test(key)) throw new DOMException('full', 'QuotaExceededError')
  }
  const db = site.openOffline(lazy)
  expect(await idsIn(db)).toEqual(LIST_ONE)
  await db.close()

  site.storage.fail = undefined
  const next = site.openOffline(lazy)
  expect(await idsIn(next)).toEqual(LIST_ONE)
  await until(() => next.inspect().collections.todos.loaded < 10)
  expect(site.readsFromStart).toBe(0)
})
