import { atMost } from '../harness/table.mjs'
import { history } from '../workload.mjs'
import { warmLazy } from './lazy.mjs'
import { checkWindow, LAZY, summarize } from './lazy-sites.mjs'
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
    site.warmStart = () =>
      browsers.returnVisit(contestant, { store, fill }, async (tab) => {
        const sample = await tab.measure('warmWindow', site.stream)
        await checkWindow(tab, site.window)
        return sample
      })
    await site.warmStart()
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
  take: async (tools) => (await storedBy(tools, contestant, rows)).warmStart(),
})

/** The scenario that sets a lazy collection against one peer, on this share of the rows. */
function against(contestant, name, { goal, share = 1 } = {}) {
  return (mainRows) => {
    const rows = Math.round(mainRows * share)
    return {
      measurements: {
        warm: warmLazy(rows),
        theirWarm: firstScreen(contestant, rows),
        store: storing(LAZY, rows),
        theirStore: storing(contestant, rows),
      },
      rows: ({ warm, theirWarm, store, theirStore }) => [
        {
          work: `Lazy: warm start to the first 50 of ${count(rows)} rows`,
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

export const lazyDexie = against('dexie-live', 'Dexie', { goal: atMost(2) })
export const lazyReplicache = against('replicache', 'Replicache')
// It stores each row with several messages to its worker, so all the rows would take minutes.
export const lazySqlite = against('tanstack-sqlite', 'TanStack SQLite', { share: 0.1 })
