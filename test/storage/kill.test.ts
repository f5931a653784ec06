import { expect, test } from 'vitest'
import { faults, isCatchUp, isRead, launchBrowser, until } from '../support'
import { bulk, foldTodos, todo, shareBrowser } from '../tabs/support'

const newSite = shareBrowser()

async function killAndStart(site) {
  site.browser = await site.browser.relaunch()
  site.proxy.clearRules()
  site.proxy.requests.length = 0
  return site.open({ idle: true })
}

test('killed during a first sync, it resumes from the last stored batch, with its saved write', async () => {
  const site = await newSite(bulk('first', 600, 100), await launchBrowser())
  const offset = await site.stream.append(bulk('second', 600, 100))
  await site.stream.append(bulk('third', 600, 100))
  site.proxy.rule(({ query }) => query.offset === offset, faults.cutBody(20_000))
  site.proxy.rule(isCatchUp, faults.paged(site.server))
  const tab = await site.open()
  await until(async () => (await site.head()).rows.mark.offset === offset)
  expect(await tab.insert('w')).toBe('ok')

  const next = await killAndStart(site)
  await next.call('preload')
  await next.reaches({ pendingWrites: 0 })
  expect(site.proxy.requests.find(isRead).query.offset).toBe(offset)
  expect(await next.rows()).toEqual(foldTodos(await site.stream.read()))
  expect([(await site.keysOnStream()).length, await next.errors()]).toEqual([1801, []])
})

test.each([
  ['with some of its pages stored', 'page/'],
  ['as it swaps the new pages in', 'head'],
])('killed during a compaction, %s, the next start is whole', async (_, prefix) => {
  const site = await newSite(bulk('r', 2200, 2100), await launchBrowser())
  const tab = await site.live()
  await site.stored()
  const { base } = (await site.head()).rows

  // The page stops dead inside a transaction, after the compaction's first has committed.
  const stopped = tab.page.waitForEvent('console', { timeout: 45_000 })
  await tab.run((_, prefix) => {
    let pages = 0
    raw.replace(IDBObjectStore.prototype, 'put', (put, value, key) => {
      const request = put(value, key)
      if (key.startsWith('page/')) pages++
      if (pages > 4 && key.startsWith(prefix)) for (console.debug('stopped'); ;);
      return request
    })
  }, prefix)
  await site.stream.append(bulk('r', 1300, 2100))
  await stopped
  const [events, offset] = [await site.stream.read(), await site.stream.tail()]

  const next = await killAndStart(site)
  expect((await site.head()).rows.base.id).toBe(base.id)
  await site.proxy.down()
  await next.call('preload')
  expect([await next.offset(), await next.storageErrors()]).toEqual([offset, []])
  expect(await next.rows()).toEqual(foldTodos(events))

  // The next compaction removes the pages that were left behind.
  await site.stream.append(todo('after'))
  await site.proxy.up()
  const pageSets = async () =>
    (await site.outside(() => raw.keys()))
      .filter((key) => key.startsWith('page/'))
      .map((key) => key.split('/')[1])
  await until(async () => !(await pageSets()).includes(base.id), { intervalMs: 200 })
  expect([new Set(await pageSets()).size, site.readsFromStart()]).toEqual([1, 0])
})
