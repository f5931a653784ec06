// Users have stores like those in test/fixtures/store-v2.json, so every later release must pass these tests with that
// file as it is. generate.mjs says what is in them.
import { afterEach, beforeAll, describe, expect, test } from 'vitest'
import fixture from '../../fixtures/store-v2.json'
import { isRead, launchBrowser } from '../../support'
import { state } from './schema.mjs'
import { startSite } from './site.mjs'

let browser
beforeAll(async () => void (browser = await launchBrowser()))
afterEach(() => expect(browser.pageErrors.splice(0)).toEqual([]))

const seeded = (id, changes = {}) => ({
  id,
  text: 'ünïcödé 😀',
  likes: 1,
  tags: ['x', 'y'],
  size: 1,
  ...changes,
})
const inserted = (...ids) => Object.fromEntries(ids.map((id) => [id, { id }]))

/** The todos that each store's offline writes lead to, with `a` as the earlier writes left it. */
const todos = (a, others) => ({
  a: seeded('a', { text: 'typed', tags: ['y', 'z'], likes: 3, size: 2, ...a }),
  raced: seeded('raced'),
  restored: seeded('restored'),
  ...inserted('new', 'unloading'),
  ...others,
})

const OFFLINE_WRITES = [
  ...['offline lazy', 'offline edit', 'offline upsert and delete', 'offline delete'],
  ...['undo', 'double', 'offline typing', 'unloading'],
].map((name) => `${name} queued`)

const STORES = {
  append: {
    todos: todos({ likes: 13 }, { raced: { id: 'raced', likes: 11 }, ...inserted('accepted') }),
    earlierWrites: ['refused refused', 'accepted sent', 'inDoubt queued'],
    setAside: ['refused refused'],
  },
  send: {
    todos: todos({}, inserted('byTxid', 'byKey')),
    earlierWrites: ['refused refused', 'silent unconfirmed', 'byTxid sent', 'byKey sent'],
    setAside: ['refused refused', 'silent unconfirmed'],
    echoes: [
      state.todos.insert({ value: { id: 'byTxid' }, headers: { txid: '42' } }),
      state.todos.insert({ value: { id: 'byKey' } }),
    ],
  },
  server: {
    todos: todos({ size: 4 }, inserted('accepted')),
    earlierWrites: ['add refused', 'add sent', 'double queued'],
    setAside: ['add refused'],
  },
}

async function restore(kind, appends) {
  const site = await startSite(browser, kind)
  for (const append of appends) expect((await site.append(append)).ok).toBe(true)
  await site.page.evaluate(
    async ([name, { records, notes }]) => {
      await raw.create(name, 1, ['records'])
      await raw.edit(records, name)
      for (const [key, value] of notes) localStorage.setItem(name + key, value)
    },
    [site.storeName, fixture[kind]],
  )
  return site
}

/** The todos of a reader that takes each event's value and knows nothing of edits. */
async function plainTodos(stream) {
  const rows = {}
  for (const { type, key, value, headers } of await stream.read()) {
    if (type !== 'todo') continue
    if (headers.operation === 'delete') delete rows[key]
    else rows[key] = value
  }
  return rows
}

describe.each(Object.entries(STORES))('a store of an app that writes by %s', (kind, expected) => {
  const { todos, earlierWrites, setAside, echoes } = expected
  const { appends } = fixture[kind]
  const topIssues = ['i1', 'i148', 'i146']

  const cases = [['every append that it made has landed', appends]]
  if (kind !== 'send') cases.push(['the one that got no reply has not', appends.slice(0, -1)])

  test.each(cases)('opens whole offline, then sends each write once, when %s', async (_, landed) => {
    const { open, shown, proxy, stream, page } = await restore(kind, landed)
    await proxy.down()
    await open()
    await expect.poll(shown).toEqual({ todos, topIssues, outbox: [...earlierWrites, ...OFFLINE_WRITES] })

    if (echoes) await stream.append(echoes)
    await proxy.up()
    await expect.poll(shown, { timeout: 40_000 }).toEqual({ todos, topIssues, outbox: setAside })
    await expect.poll(() => plainTodos(stream)).toEqual(todos)
    const written = (await stream.read())
      .filter(({ headers }) => headers.txid && headers.edits?.length !== 0)
      .map(({ key, headers }) => `${headers.txid} ${key}`)
    expect(written).toEqual([...new Set(written)])
    expect(proxy.requests.filter(isRead).map(({ query }) => query.offset)).not.toContain('-1')
    expect((await page.evaluate(() => errors)).filter((code) => code.startsWith('storage'))).toEqual([])
  })
})
