import { expect } from 'vitest'
import { isLive, startProxy, startServer, until } from '../../support'
import { startSite } from './site.mjs'

export { launchFirefox } from './firefox.mjs'
export { launchWebKit, launchWebKitOnDisk } from './webkit.mjs'

export const todo = (id, more = {}) => ({
  type: 'todo',
  key: id,
  value: { id, text: `Text of ${id}`, ...more },
  headers: { operation: 'insert' },
})

/** A new stream behind a proxy, and a new origin for its app, so that tests can share a browser. */
export async function startWorld(events = []) {
  const server = await startServer()
  const stream = await server.createStream(events)
  const proxy = await startProxy(server)
  const site = await startSite()
  const url = proxy.urlOf(stream)

  /** Opens the database in a tab's page, and waits for its rows. */
  async function openApp(tab, options = {}) {
    await tab.evaluate((all) => window.openApp(all).preload(), { url, ...options })
    return tab
  }
  return {
    server,
    stream,
    proxy,
    site,
    url,
    openApp,
    openTab: async (browser, options = {}) => openApp(await site.open(browser), options),
    /** Ends the tab's live read, with which Firefox would not cache its page. */
    async pause(tab) {
      await until(() => proxy.open(isLive)[0]?.status)
      await tab.evaluate(() => window.db.pause())
      await until(() => !proxy.open(isLive).length)
    },
    /** The key of each change on the stream, in order, so a write that landed twice shows. */
    written: async () => (await stream.read()).map(({ key }) => key),
  }
}

export const idsIn = (tab) => tab.evaluate(() => [...window.db.collections.todos.keys()].sort())

export const statusBecomes = (tab, fields) =>
  expect.poll(() => tab.evaluate(() => window.db.status), { timeout: 30_000 }).toMatchObject(fields)

/** All that the origin keeps on the device. */
export const leftOnDevice = (tab) =>
  tab.evaluate(async () => [
    ...(await indexedDB.databases()).map(({ name }) => name),
    ...Object.keys(localStorage),
  ])

/** Rows are shown first, and stored afterwards. */
export const rowsAreStored = (tab) =>
  tab.evaluate(() => window.until(async () => (await window.streamdb.listStores())[0].bytes > 0))
