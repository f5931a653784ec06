import { append } from '../harness/streams.mjs'
import { atMost } from '../harness/table.mjs'
import { median } from '../median.mjs'
import { history } from '../workload.mjs'
import { checkWindow, LAZY, lazySite, summarize, withPeakHeap } from './lazy-sites.mjs'
import { count, onRelease, scaled } from './measurements.mjs'

const FRAME_MS = 17
const HEAP_MB = 30
const CHANGED_ROWS = 1000
const PENDING_WRITES = 1000

export const warmLazy = (rows, name, change) => ({
  id: `${LAZY} warm start, ${name ?? 'settled'}, ${rows}`,
  runs: 5,
  async take(tools) {
    const site = await lazySite(tools, rows, name, change)
    return site.visit(async (tab) => {
      const before = await tab.heapBytes()
      const sample = await tab.measure('warmWindow', { ...site.stream, offline: true })
      const megabytes = ((await tab.heapBytes()) - before) / 1e6
      await checkWindow(tab, site.window)
      if ((await tab.call('pendingWrites')) !== (site.pending ?? 0))
        throw new Error('Pending writes were lost.')
      if (name) return sample
      const pageMs = await tab.call('turnPages', { pages: Math.min(9, Math.floor(rows / 500)), size: 50 })
      const keyMs = await tab.call('loadEach', site.keys.slice(0, 9))
      return { ...sample, megabytes, pageMs, keyMs, growMs: await tab.call('growWindow', { pages: 5 }) }
    })
  },
})

/** Six runs and a log, each just too small to be merged or folded in. */
async function almostCompact(tab, site, rows) {
  const events = [...history({ rows, churn: 1 })]
  let sent = rows
  for (const size of [0.12 * rows, 0.12 * rows, 0.12 * rows, 2100, 2100, 2100, 1300].map(Math.round)) {
    await tab.call('pause')
    await append(site.stream.url, events.slice(sent, (sent += size)))
    await tab.call('catchUp')
    await tab.call('settle')
  }
  site.window = summarize(events.slice(0, sent)).window
}

async function queueWrites(tab, site) {
  const keys = site.keys.slice(0, PENDING_WRITES)
  await tab.call('pause')
  await tab.call('queueWrites', keys)
  site.pending = keys.length
}

const once = (id, rows, take) => ({
  id: `${LAZY} ${id} ${rows}`,
  runs: 1,
  take: async (tools) => take(await lazySite(tools, rows)),
})

const firstSync = (rows) => once('first sync', rows, (site) => site.firstSync)

const paging = (rows, paged) =>
  once('paging', rows, (site) =>
    site.visit(async (tab) => {
      const before = await tab.heapBytes()
      const heaps = []
      await tab.call('open', site.stream)
      for (let quarter = 0; quarter < 4; quarter++) {
        await tab.measure('turnPages', { pages: 50, size: Math.floor(paged / 200) })
        heaps.push(((await tab.heapBytes()) - before) / 1e6)
      }
      return { megabytes: Math.max(...heaps) }
    }),
  )

/** It changes the site's stream, so it must come after all others that use the site. */
const catchUp = (rows) =>
  once('catch-up', rows, (site) =>
    site.visit(async (tab) => {
      const samples = []
      await tab.call('open', site.stream)
      for (let round = 1; round <= 5; round++) {
        const keys = site.keys.filter((_, at) => at % 10 === round).slice(0, CHANGED_ROWS)
        const values = [...history({ rows: keys.length })].map(({ value }, at) => ({
          ...value,
          id: keys[at],
          status: 'todo',
          modified: round * 1e13 + at,
        }))
        const events = values.map((value) => ({
          type: 'issue',
          key: value.id,
          value,
          headers: { operation: 'update' },
        }))
        await tab.call('waitUntilQuiet')
        await tab.call('pause')
        await append(site.stream.url, events)
        samples.push(await tab.measure('catchUp'))
        await checkWindow(tab, summarize(events).window)
      }
      return { ms: median(samples) }
    }),
  )

const firstSyncOnDemand = (rows) => ({
  id: `streamdb first sync on demand ${rows}`,
  runs: 1,
  async take({ streams, browsers }) {
    const stream = await streams.shared({ rows, use: 'settled' })
    return browsers.firstVisit('streamdb', (tab) =>
      withPeakHeap(tab, () => tab.measure('coldWindow', stream)),
    )
  },
})

export const lazy = (rows) => ({
  measurements: {
    settled: warmLazy(rows),
    unsettled: warmLazy(rows, 'before a compaction', (tab, site) => almostCompact(tab, site, rows)),
    pending: warmLazy(rows, 'with writes pending', queueWrites),
  },
  rows({ settled, unsettled, pending }) {
    const toSettled = { against: 'The settled store', theirs: settled('readyMs'), goal: atMost(2) }
    return [
      { work: `Lazy: warm start to the first 50 of ${count(rows)} rows`, ours: settled('readyMs') },
      { work: '… main thread blocked after the clock stops', ours: settled('busyAfterMs') },
      { work: '… just before a compaction', ours: unsettled('readyMs'), ...toSettled },
      { work: `… with ${count(PENDING_WRITES)} writes pending`, ours: pending('readyMs'), ...toSettled },
    ]
  },
})

export function lazyMillion(rows) {
  const many = rows * 10
  return {
    measurements: {
      warm: warmLazy(many),
      warmFewer: warmLazy(rows),
      sync: firstSync(many),
      syncFewer: firstSync(rows),
      released: onRelease(firstSyncOnDemand(many)),
      paged: paging(many, rows),
      caughtUp: catchUp(many),
      caughtUpFewer: catchUp(rows),
    },
    rows({ warm, warmFewer, sync, syncFewer, released, paged, caughtUp, caughtUpFewer }) {
      const fewer = `${count(rows)} rows`
      const heap = (work, ours) => ({ work, unit: 'MB', ours, goal: atMost(HEAP_MB) })
      const perRow = (work, field) => ({
        work,
        unit: 'µs',
        ours: scaled(sync(field), 1000 / many),
        against: fewer,
        theirs: scaled(syncFewer(field), 1000 / rows),
      })
      return [
        {
          work: `Lazy: warm start to the first 50 of ${count(many)} rows`,
          ours: warm('readyMs'),
          against: fewer,
          theirs: warmFewer('readyMs'),
          goal: atMost(1.5),
        },
        heap('… heap with that window open', warm('megabytes')),
        heap(`… heap while paging through ${fewer}`, paged('megabytes')),
        { work: '… the next page of 50, in the open window', ours: warm('growMs'), goal: atMost(FRAME_MS) },
        { work: '… the next page of 50, as a new query', ours: warm('pageMs'), goal: atMost(FRAME_MS) },
        { work: '… one row by key', ours: warm('keyMs'), goal: atMost(FRAME_MS) },
        { ...perRow(`Lazy: first sync, for each of ${count(many)} rows`, 'readyMs'), goal: atMost(1.25) },
        perRow('… until all is stored and merged', 'settledMs'),
        {
          work: '… peak heap',
          unit: 'MB',
          ours: sync('peakMegabytes'),
          against: 'StreamDB 0.1, on demand',
          theirs: released('peakMegabytes'),
          goal: atMost(0.5),
        },
        heap('… heap afterwards', sync('megabytes')),
        {
          work: `Lazy: catching up on ${count(CHANGED_ROWS)} changed rows of ${count(many)}`,
          ours: caughtUp('ms'),
          against: fewer,
          theirs: caughtUpFewer('ms'),
          goal: atMost(2),
        },
      ]
    },
  }
}
