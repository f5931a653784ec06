import { atMost } from '../harness/table.mjs'
import { median } from '../median.mjs'
import { history } from '../workload.mjs'
import { warmLazy } from './lazy.mjs'
import { checkWindow, LAZY, lazySite, summarize } from './lazy-sites.mjs'
import { count } from './measurements.mjs'

const stores = new Map()

/** A profile in which a contestant has stored the rows with an index. Its visits show that they were stored. */
function storedBy({ streams, browsers }, contestant, rows) {
  const store = `${contestant} stored ${rows}`
  const create = async () => {
    const site = { stream: await streams.shared({ rows }), window: summarize(history({ rows })).window }
    const fill = async (tab) => {
      await tab.call('prepareRows', { rows })
      site.sample = await tab.measure('store', site.stream)
    }
    const warmStart = async (tab) => {
      const sample = await tab.measure('warmWindow', site.stream)
      await checkWindow(tab, site.window)
      return sample
    }
    site.afterRestart = () => browsers.returnVisit(contestant, { store, fill }, warmStart)
    site.inNewPages = () => browsers.inNewPages(contestant, store, warmStart)
    await site.afterRestart()
    return site
  }
  if (!stores.has(store)) stores.set(store, create())
  return stores.get(store)
}

const storing = (contestant, rows) => ({
  id: `${contestant} store with an index ${rows}`,
  runs: 1,
  take: async (tools) => (await storedBy(tools, contestant, rows)).sample,
})

const firstScreen = (contestant, rows) => ({
  id: `${contestant} first screen ${rows}`,
  runs: 5,
  take: async (tools) => (await storedBy(tools, contestant, rows)).afterRestart(),
})

const newPage = (contestant, rows, samplesOf) => ({
  id: `${contestant} first screen in a new page ${rows}`,
  runs: 9,
  take: async (tools) => ({ readyMs: median((await samplesOf(tools)).map(({ readyMs }) => readyMs)) }),
})

const ourNewPage = (rows) =>
  newPage(LAZY, rows, async (tools) => {
    const site = await lazySite(tools, rows)
    return site.inNewPages(async (tab) => {
      const sample = await tab.measure('warmWindow', { ...site.stream, offline: true })
      await checkWindow(tab, site.window)
      return sample
    })
  })

const theirNewPage = (contestant, rows) =>
  newPage(contestant, rows, async (tools) => (await storedBy(tools, contestant, rows)).inNewPages())

/** The scenario that sets a lazy collection against one peer, on this share of the rows. */
function against(contestant, name, { goal, share = 1 } = {}) {
  return (mainRows) => {
    const rows = Math.round(mainRows * share)
    return {
      measurements: {
        page: ourNewPage(rows),
        theirPage: theirNewPage(contestant, rows),
        warm: warmLazy(rows),
        theirWarm: firstScreen(contestant, rows),
        store: storing(LAZY, rows),
        theirStore: storing(contestant, rows),
      },
      rows: ({ page, theirPage, warm, theirWarm, store, theirStore }) => [
        {
          work: `Lazy: the first 50 of ${count(rows)} rows, in a new page of a running browser`,
          ours: page('readyMs'),
          against: name,
          theirs: theirPage('readyMs'),
          goal,
        },
        {
          work: '… after a restart of the browser',
          ours: warm('readyMs'),
          against: name,
          theirs: theirWarm('readyMs'),
          goal,
        },
        {
          work: '… storing them, with the index',
          ours: store('storedMs'),
          against: name,
          theirs: theirStore('storedMs'),
        },
      ],
    }
  }
}

export const lazyDexie = against('dexie-live', 'Dexie', { goal: atMost(1.5) })
export const lazyReplicache = against('replicache', 'Replicache')
// It stores each row with several messages to its worker, so all the rows would take minutes.
export const lazySqlite = against('tanstack-sqlite', 'TanStack SQLite', { share: 0.1 })
