import { and, createLiveQueryCollection, eq, lt } from '@tanstack/db'
import { median } from '../../median.mjs'
import { history } from '../../workload.mjs'
import { WINDOW } from '../check.mjs'
import { LAZY } from '../issues.mjs'
import { openWindow } from '../live-window.mjs'
import { network } from '../network.mjs'
import { openStreamDB } from '../open-streamdb.mjs'
import { countWrittenBytes } from '../stored-bytes.mjs'
import { sleep, stopwatch, waitUntilQuiet } from '../timing.mjs'

export { waitUntilQuiet }

const SETTLED_MS = 1500
const READING_MS = 400
const written = countWrittenBytes()
let db, query

export const shown = () => query.toArray.map(({ id }) => id)

export async function open({ url, offline }) {
  network.writes = !offline
  db = openStreamDB({ url, definition: LAZY })
  query = await openWindow(db.collections.issues)
}

/** Resolves once nothing has been stored for a while, to the time of the last write. So merges have ended. */
export async function settle() {
  await db.sync()
  for (let before; before !== written.at; await sleep(SETTLED_MS)) before = written.at
  return written.at
}

export async function close() {
  if (!db.status.persistent) throw new Error('StreamDB fell back to memory.')
  await db.close()
}

export async function firstSync(source) {
  const start = performance.now()
  const readyMs = await stopwatch(() => open(source))
  return { readyMs, settledMs: (await settle()) - start }
}

export async function warmWindow(source) {
  const readyMs = await stopwatch(() => open(source))
  const busyAfterMs = await waitUntilQuiet()
  if (network.readsFromStart > 0) throw new Error('A warm start read the stream from its start.')
  return { readyMs, busyAfterMs, loaded: db.inspect().collections.issues.loaded }
}

/** The page after `last`, as a new query. */
async function pageAfter(last, size) {
  const page = createLiveQueryCollection((q) =>
    q
      .from({ issue: db.collections.issues })
      .where(({ issue }) => and(eq(issue.status, WINDOW.status), lt(issue.modified, last.modified)))
      .orderBy(({ issue }) => issue.modified, 'desc')
      .limit(size),
  )
  await page.preload()
  const rows = page.toArray
  if (rows.length !== size || !(rows[0].modified < last.modified))
    throw new Error('A page has the wrong rows.')
  return { last: rows.at(-1), close: () => page.cleanup() }
}

let lastPaged

/** Goes on from where the last call ended, and gives the median time of a page. */
export async function turnPages({ pages, size }) {
  const samples = []
  while (samples.length < pages) {
    let page
    samples.push(
      await stopwatch(async () => (page = await pageAfter(lastPaged ?? query.toArray.at(-1), size))),
    )
    lastPaged = page.last
    await page.close()
  }
  return median(samples)
}

/** Adds pages to the open window, as an infinite list does, with a reader's pause before each. */
export async function growWindow({ pages }) {
  const samples = []
  for (let page = 2; page <= pages + 1; page++) {
    await sleep(READING_MS)
    samples.push(await stopwatch(() => query.utils.setWindow({ offset: 0, limit: page * WINDOW.size })))
    if (query.size !== page * WINDOW.size) throw new Error('The window has not grown by a page.')
  }
  return median(samples)
}

export async function loadEach(keys) {
  const { issues } = db.collections
  const samples = []
  for (const key of keys) {
    samples.push(await stopwatch(() => issues.utils.load([key])))
    if (!issues.has(key)) throw new Error(`Row ${key} did not load.`)
  }
  return median(samples)
}

export async function queueWrites(keys) {
  const { issues } = db.collections
  await issues.utils.load(keys)
  await Promise.all(
    keys.map((key) => db.write((tx) => tx.issues.update(key, (issue) => void issue.priority++)).saved),
  )
}

export const pendingWrites = () => db.status.pendingWrites
export const pause = () => db.pause()

export function catchUp() {
  return stopwatch(() => {
    db.resume()
    return db.sync()
  })
}

let events

export async function prepareRows({ rows }) {
  events = [...history({ rows })]
  await waitUntilQuiet()
}

/** From rows in memory to rows and their index on disk. */
export async function store({ url, offset }) {
  const options = { loadSnapshot: async () => ({ events, offset }) }
  const storedMs = await stopwatch(async () => {
    db = openStreamDB({ url, definition: { ...LAZY, validate: false }, options })
    await db.preload()
    await close()
  })
  return { storedMs }
}
