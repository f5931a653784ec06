import { join } from 'node:path'
import { afterEach, beforeAll, expect } from 'vitest'
import {
  isLive,
  isRead,
  isStreamCheck,
  launchBrowser,
  startFixture,
  startProxy,
  startServer,
  until,
} from '../../support'
import { openPage } from './pages'
import { Tab } from './tab'

export const todo = (id, fields = {}, operation = 'insert', txid = undefined) => ({
  type: 'todo',
  key: id,
  value: { id, text: id, ...fields },
  headers: { operation, txid },
})

/** `count` todos of about `length` characters that do not compress. */
export const bulk = (prefix, count, length = 0) =>
  Array.from({ length: count }, (_, index) => todo(`${prefix}${index}`, { text: noise(length) }))

export function noise(length) {
  let text = ''
  while (text.length < length) text += Math.random().toString(36).slice(2)
  return text
}

/** The todos that a stream's events lead to, worked out without the library. */
export function foldTodos(events) {
  const rows = {}
  for (const { key, value, headers } of events.filter(({ type }) => type === 'todo')) {
    if (headers.operation === 'delete') delete rows[key]
    else rows[key] = value
  }
  return rows
}

/** Shares a browser and a server between a file's tests. Returns the function that sets one test up. */
export function shareBrowser() {
  let shared, server
  beforeAll(async () => {
    ;[shared, server] = await Promise.all([launchBrowser(), startServer()])
  })
  afterEach(() => expect(shared.pageErrors.splice(0)).toEqual([]))
  return (events = [todo('a')], browser = shared) => startSite(browser, server, events)
}

const usedOrigins = new Set()

/** The system may hand out a port again, and with it would come an earlier test's storage. */
async function startOrigin() {
  const fixture = await startFixture({ entry: join(import.meta.dirname, 'app.mjs') })
  if (usedOrigins.has(fixture.url)) return startOrigin()
  usedOrigins.add(fixture.url)
  return fixture
}

/** An origin of its own, so with empty storage, and a stream behind a proxy. */
async function startSite(browser, server, events) {
  const fixture = await startOrigin()
  const stream = await server.createStream(events)
  const proxy = await startProxy(server)
  let outside

  const site = {
    ...{ browser, server, fixture, stream, proxy },
    /** `before` runs in the page ahead of the database. The rest is for `openApp` in app.mjs. */
    async open({ hidden = false, insecure = false, before = undefined, ...config } = {}) {
      const page = await openPage(site.browser, insecure ? fixture.insecureUrl : fixture.url, { hidden })
      if (before) await page.evaluate(before)
      return Tab.start(page, { url: proxy.urlOf(stream), ...config })
    },
    live: async (config = {}) => (await site.open(config)).reaches({ connection: 'live' }),
    /** Live tabs. The first leads. */
    async tabs(count, config = {}) {
      const tabs = []
      while (tabs.length < count) tabs.push(await site.live(config))
      return tabs
    },
    /** Evaluates in a page of the origin that has no database open. */
    async outside(work, argument = undefined) {
      if (outside?.browser !== site.browser)
        outside = { browser: site.browser, page: await openPage(site.browser, fixture.url) }
      return outside.page.evaluate(work, argument)
    },
    records: () => site.outside(() => raw.dump()),
    head: async () => JSON.parse((await site.outside(() => raw.get('head'))).slice(8)),
    /** Waits until the store holds the whole stream. */
    stored: () =>
      until(async () => (await site.head()).rows.mark.offset === (await stream.tail()), {
        message: 'the store is at the tail',
        timeoutMs: 30_000,
        intervalMs: 50,
      }),
    /** Sends a tab into the back/forward cache. Chromium may evict one that has a transaction under way, so none has. */
    async cache(tab) {
      await site.stored()
      await tab.page.goto(fixture.blankUrl)
    },
    locks: () =>
      site.outside(async () => {
        const { held, pending } = await navigator.locks.query()
        return held.length + pending.length
      }),
    connections: () => proxy.open(isLive).length,
    /** Downloads of everything. A check, which drops its answer once it has compared a sample, is counted apart. */
    readsFromStart: () =>
      proxy.requests.filter((each) => isRead(each) && each.query.offset === '-1' && !isStreamCheck(each))
        .length,
    checks: () => proxy.requests.filter(isStreamCheck).length,
    keysOnStream: async () => (await stream.read()).map(({ key }) => key),
  }
  return site
}

/** Waits until each tab shows exactly these todos. */
export async function allShow(tabs, ids) {
  for (const tab of tabs) await expect.poll(tab.ids).toEqual([...ids].sort())
}
