// A deploy leaves tabs of the released version open beside new ones, on one store and with the same queued writes.
import { join } from 'node:path'
import { afterEach, beforeAll, describe, expect, test } from 'vitest'
import {
  faults,
  isAppend,
  isRead,
  launchBrowser,
  onCleanup,
  serve,
  startProxy,
  startServer,
} from '../support'
import { bundle, releasedEntries } from './releases.mjs'

let browser, server, scripts, site
beforeAll(async () => {
  const entry = join(import.meta.dirname, 'tab-app.mjs')
  scripts = { released: await bundle(entry, releasedEntries()), today: await bundle(entry) }
  site = await serve((_request, response) => response.end('<!doctype html>'))
  server = await startServer()
  browser = await launchBrowser()
})
afterEach(() => expect(browser.pageErrors.splice(0)).toEqual([]))

async function openTab(release, url, { paused = false } = {}) {
  const page = await browser.newPage(site.url)
  onCleanup(() => page.close())
  await page.addScriptTag({ content: scripts[release] })
  await page.evaluate(([url, paused]) => (openApp(url), paused && db.pause(), db.preload()), [url, paused])
  return {
    page,
    pause: () => page.evaluate(() => db.pause()),
    resume: () => page.evaluate(() => db.resume()),
    errors: () => page.evaluate(() => errors),
    rows: () => page.evaluate(() => rowsByKey(db.collections.todos)),
    outbox: () => page.evaluate(() => db.outbox.toArray.map(({ state, error }) => error?.code ?? state)),
    /** Resolves to whether the write was saved. */
    insert: (id) =>
      page.evaluate(
        (id) =>
          db
            .write((tx) => tx.todos.insert({ id }))
            .saved.then(
              () => true,
              () => false,
            ),
        id,
      ),
    finish: (id) =>
      page.evaluate((id) => db.write((tx) => tx.todos.update(id, (row) => void (row.done = true))).saved, id),
  }
}

async function startWithReleasedTab() {
  const seed = { type: 'todo', key: 'seed', value: { id: 'seed' }, headers: { operation: 'insert' } }
  const stream = await server.createStream([seed])
  const proxy = await startProxy(server)
  const url = proxy.urlOf(stream)
  const old = await openTab('released', url)
  await expect.poll(() => old.page.evaluate(() => db.inspect().storedBytes)).toBeGreaterThan(0)

  /** Every tab ends with these rows and an empty outbox, and the stream has one event for each of these keys. */
  async function expectLandedOnce(tabs, keys) {
    const rows = Object.fromEntries(keys.map((id) => [id, { id }]))
    for (const tab of tabs) {
      await expect.poll(tab.outbox).toEqual([])
      await expect.poll(tab.rows).toEqual({ ...rows, seed: { id: 'seed', done: true } })
    }
    const written = (await stream.read()).slice(1).filter(({ headers }) => headers.edits?.length !== 0)
    expect(written.map(({ key }) => key).sort()).toEqual([...keys].sort())
  }
  return { proxy, url, old, expectLandedOnce }
}

/** Each leaves the released tab paused, with an insert of `first` queued. A result is what the network still holds. */
const FIRST_WRITE = {
  async 'was never tried'({ old }) {
    await old.pause()
    await old.insert('first')
  },
  async 'landed, but its reply and its echo were lost'({ old, proxy }) {
    proxy.rule(isRead, faults.reset())
    proxy.silenceOpen(isRead)
    const lost = proxy.rule(isAppend, faults.dropReply())
    await old.insert('first')
    await expect.poll(() => old.outbox()).toEqual(['network'])
    expect(lost.hits).toBeGreaterThan(0)
    await old.pause()
    proxy.clearRules()
  },
  async 'is still on its way'({ old, proxy }) {
    const late = faults.hold()
    proxy.once(isAppend, late)
    await old.insert('first')
    await expect.poll(() => late.held).toHaveLength(1)
    await old.pause()
    return late
  },
}

describe.each(Object.keys(FIRST_WRITE))("when the released tab's first write %s", (situation) => {
  const KEYS = ['first', 'seed', 'from-released', 'from-today']

  /** Two paused tabs that share two writes, and have one more each. */
  async function upgrade() {
    const world = await startWithReleasedTab()
    const { old, url } = world
    const late = await FIRST_WRITE[situation](world)
    await old.finish('seed')
    const fresh = await openTab('today', url, { paused: true })
    expect(await fresh.rows()).toEqual({ first: { id: 'first' }, seed: { id: 'seed', done: true } })
    await expect.poll(old.errors).toContain('storage-newer')
    expect([await old.insert('from-released'), await fresh.insert('from-today')]).toEqual([false, true])
    return { ...world, fresh, late }
  }

  test.each([
    ['released', ({ old, fresh }) => [old, fresh]],
    ['new', ({ old, fresh }) => [fresh, old]],
  ])('each write lands once if the %s tab sends first', async (_, order) => {
    const world = await upgrade()
    const [first, second] = order(world)
    await first.resume()
    await expect.poll(first.outbox).toEqual([])
    world.late?.release()
    await second.resume()
    await world.expectLandedOnce([first, second], KEYS)
  })

  test('each write lands once if both send at the same moment', async () => {
    const { old, fresh, proxy, late, expectLandedOnce } = await upgrade()
    const together = faults.hold()
    proxy.rule(isAppend, together)
    await Promise.all([old.resume(), fresh.resume()])
    await expect.poll(() => together.held.length).toBeGreaterThanOrEqual(2)
    late?.release()
    together.release()
    await expectLandedOnce([old, fresh], KEYS)
  })
})

test('a live tab of each release sees what the other writes, and one that opens later leaves the store alone', async () => {
  const { old, url, expectLandedOnce } = await startWithReleasedTab()
  const fresh = await openTab('today', url)
  await fresh.finish('seed')
  await old.insert('from-released')
  const later = await openTab('released', url)
  await later.insert('from-later')
  expect(await fresh.insert('from-today')).toBe(true)

  await expectLandedOnce([old, fresh, later], ['seed', 'from-released', 'from-later', 'from-today'])
  expect(await later.errors()).toContain('storage-newer')
  expect(await fresh.errors()).toEqual([])
})
