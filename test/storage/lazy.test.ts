// Lazy collections on real IndexedDB. test/collections/lazy.test.ts has the cases that need no browser.
import { expect, test } from 'vitest'
import { cdpOf, launchBrowser, until } from '../support'
import { noise, shareBrowser, todo } from '../tabs/support'

const newSite = shareBrowser()
const state = 'lazy'
const ranked = (count, firstRank, length = 100) =>
  Array.from({ length: count }, (_, n) =>
    todo(`r${n}`, { rank: firstRank + n, text: noise(length) }, 'upsert'),
  )
/** The three highest ranks below `under`, from a query that is opened once for each bound. */
const top = (tab, under = 1e9) => tab.run((db, under) => topRanks(db, under), under)
const runIds = async (site) => (await site.head()).rows.base.runs.map(({ id }) => id)

test('a follower reads the same pages while the leader adds and merges runs', async () => {
  const site = await newSite(ranked(5000, 0))
  const [leader, follower] = await site.tabs(2, { state })
  expect(await top(follower)).toEqual([4999, 4998, 4997])
  const [first] = await runIds(site)
  for (let round = 1; (await runIds(site)).includes(first); round++) {
    await site.stream.append(ranked(2100, round * 10_000))
    expect(await top(follower, 5000 - round)).toEqual([1, 2, 3].map((back) => 5000 - round - back))
    await expect.poll(() => top(follower)).toEqual([2099, 2098, 2097].map((n) => round * 10_000 + n))
  }
  expect(await top(follower, 2200)).toEqual([2199, 2198, 2197])
  expect([
    await leader.errors(),
    await follower.errors(),
    await follower.leads(),
    site.readsFromStart(),
  ]).toEqual([[], [], false, 1])
})

test('killed during a merge, the next start is whole, and clears away the unfinished run', async () => {
  const site = await newSite(ranked(4000, 0, 400), await launchBrowser())
  const tab = await site.live({ state })
  await site.stored()
  // The page stops dead inside a transaction of the second run that it writes, which is the merged one.
  const stopped = tab.page.waitForEvent('console', { timeout: 45_000 })
  await tab.run(() => {
    let runs = 0
    raw.replace(IDBObjectStore.prototype, 'put', (put, value, key) => {
      if (/^run\/[^/]+\/$/.test(key)) runs++
      if (runs === 2 && key.endsWith('/filter')) for (console.debug('stopped'); ;);
      return put(value, key)
    })
  })
  await site.stream.append(ranked(2500, 10_000, 400))
  await stopped

  site.browser = await site.browser.relaunch()
  await site.proxy.down()
  const storedRuns = async () =>
    new Set((await site.outside(() => raw.keys())).flatMap((key) => /^run\/(.+?)\//.exec(key)?.[1] ?? []))
  expect([(await runIds(site)).length, (await storedRuns()).size]).toEqual([2, 3])
  const next = await site.open({ state })
  expect([await top(next), await top(next, 5000)]).toEqual([
    [12_499, 12_498, 12_497],
    [3999, 3998, 3997],
  ])
  await until(async () => (await storedRuns()).size === 1, { intervalMs: 100 })
  expect(await next.storageErrors()).toEqual([])
})

test('when site data is cleared, both tabs keep what they show and get their rows back', async () => {
  const site = await newSite(ranked(3000, 0))
  await (await site.live({ state })).call('close')
  const tabs = await site.tabs(2, { state })
  for (const tab of tabs) expect(await top(tab)).toEqual([2999, 2998, 2997])
  await site.proxy.down()
  const cdp = await cdpOf(tabs[0].page)
  await cdp.send('Storage.clearDataForOrigin', { origin: site.fixture.url, storageTypes: 'indexeddb' })
  for (const tab of tabs) {
    await expect.poll(tab.storageErrors).toEqual(['storage-damaged'])
    expect([await top(tab), (await tab.status()).persistent]).toEqual([[2999, 2998, 2997], false])
  }
  const waiting = tabs.map((tab) => top(tab, 10))
  await site.proxy.up()
  for (const rows of waiting) expect(await rows).toEqual([9, 8, 7])
  for (const tab of tabs) await tab.reaches({ persistent: true, error: undefined })
})
