// Stores of a lazy collection, each filled once and then visited by several measurements.
import { setTimeout as sleep } from 'node:timers/promises'
import { WINDOW } from '../page/check.mjs'
import { history } from '../workload.mjs'

const HEAP_SAMPLE_MS = 50
/** One in this many keys is kept, to pick rows from. */
const KEY_STEP = 10

export const LAZY = 'streamdb-lazy'

/** The ids that the window must show after these events, and some keys to pick from. */
export function summarize(events) {
  const [matching, keys] = [new Map(), []]
  let count = 0
  for (const { key, value, headers } of events) {
    if (value.status === WINDOW.status) matching.set(key, value.modified)
    else matching.delete(key)
    if (headers.operation === 'insert' && count++ % KEY_STEP === 0) keys.push(key)
  }
  const newest = [...matching].sort(([, a], [, b]) => b - a).slice(0, WINDOW.size)
  return { window: newest.map(([key]) => key), keys }
}

export async function checkWindow(tab, expected) {
  const shown = await tab.call('shown')
  if (shown.join() !== expected.join())
    throw new Error(`The window has ${shown.length} rows, and not the right ones.`)
}

/** Runs `work`, and adds the largest heap that was seen meanwhile. That includes garbage. */
export async function withPeakHeap(tab, work) {
  let [peak, isDone] = [0, false]
  const watch = async () => {
    for (; !isDone; await sleep(HEAP_SAMPLE_MS)) {
      const { usedSize, backingStorageSize } = await tab.cdp.send('Runtime.getHeapUsage')
      peak = Math.max(peak, usedSize + backingStorageSize)
    }
  }
  const [sample] = await Promise.all([work().finally(() => (isDone = true)), watch()])
  return { ...sample, peakMegabytes: peak / 1e6 }
}

const sites = new Map()

/**
 * A stream of its own, and a profile that has synced it. `change` then runs in that same visit, and may set the
 * site's `window` to what it has become.
 */
export function lazySite({ streams, browsers }, rows, name = 'settled', change) {
  const store = `${LAZY} ${name} ${rows}`
  const create = async () => {
    const stream = await streams.shared({ rows, use: name })
    const site = { stream, ...summarize(history({ rows })) }
    const fill = async (tab) => {
      const before = await tab.heapBytes()
      site.firstSync = await withPeakHeap(tab, () => tab.measure('firstSync', stream))
      site.firstSync.megabytes = ((await tab.heapBytes()) - before) / 1e6
      await checkWindow(tab, site.window)
      await change?.(tab, site)
      await tab.call('close')
    }
    site.visit = (work) => browsers.returnVisit(LAZY, { store, fill }, work)
    site.inNewPages = (work) => browsers.inNewPages(LAZY, store, work)
    await site.visit()
    return site
  }
  if (!sites.has(store)) sites.set(store, create())
  return sites.get(store)
}
