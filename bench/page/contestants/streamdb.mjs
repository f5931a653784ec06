import { history } from '../../workload.mjs'
import { keep, workloadRows } from '../check.mjs'
import { checkAgainstStream, timeLiveEvents, medianUntilShown, openWindow } from '../live-window.mjs'
import { network } from '../network.mjs'
import { openStreamDB } from '../open-streamdb.mjs'
import { bytesOf } from '../stored-bytes.mjs'
import { sleep, stopwatch, until, waitUntilQuiet } from '../timing.mjs'

export { checkAll, checkWindow } from '../check.mjs'
export { storedBytes } from '../stored-bytes.mjs'
export { waitUntilQuiet }

const ON_DEMAND = { syncMode: 'on-demand' }
const WRITES_PER_TASK = 500
let db, query
let writeCount = 0

export async function load(source) {
  db = openStreamDB(source)
  await db.preload()
}

export async function watch(options) {
  query = await openWindow(db.collections.issues, options)
}

export const readAll = () => keep(db.collections.issues.toArray)
export const readWindow = () => keep(query.toArray)
export const reach = (offset) => until(() => db.offset === offset)

export async function close() {
  if (!db.status.persistent) throw new Error('StreamDB fell back to memory.')
  await db.close()
}

const loadAll = (source) => load(source).then(readAll)
const loadWindow = ({ url }) =>
  load({ url, definition: ON_DEMAND })
    .then(() => watch())
    .then(readWindow)

async function timeColdStart(start) {
  const readyMs = await stopwatch(start)
  return { readyMs, storedMs: readyMs + (await stopwatch(close)) }
}

async function timeWarmStart(start) {
  const readyMs = await stopwatch(start)
  const busyAfterMs = await waitUntilQuiet()
  if (network.readsFromStart > 0) throw new Error('A warm start read the stream from its start.')
  return { readyMs, busyAfterMs }
}

export const coldStart = (source) => timeColdStart(() => loadAll(source))
export const coldWindow = (source) => timeColdStart(() => loadWindow(source))
export const warmStart = (source) => timeWarmStart(() => loadAll(source))
export const warmWindow = (source) => timeWarmStart(() => loadWindow(source))

/** Opens the store with no network, so that only what was really stored can be read. */
export async function readStored(source) {
  network.reads = false
  await load(source)
  readAll()
}

let snapshot

export async function prepareSnapshot({ rows, offset }) {
  snapshot = { events: [...history({ rows })], offset }
  await waitUntilQuiet()
}

/** From rows in memory to rows on disk, as Dexie's bulkPut: no download, checks or TanStack DB. */
export async function storeSnapshot({ url }) {
  const definition = { ...ON_DEMAND, validate: false }
  const options = { loadSnapshot: async () => snapshot }
  return { storedMs: await stopwatch(() => load({ url, definition, options }).then(close)) }
}

export const liveRowBytes = (workload) => bytesOf(JSON.stringify(workloadRows(workload)))

export const liveEvents = ({ url, edits }) => timeLiveEvents(query, url, edits)

function update(id, change) {
  writeCount++
  return db.collections.issues.update(id, change).isPersisted.promise
}

const drained = () => until(() => db.status.pendingWrites === 0)

/** Cuts off sending, then saves `count` writes, spread over the rows. */
export async function queueWrites(count) {
  network.writes = false
  const ids = [...db.collections.issues.keys()]
  const saves = []
  for (let index = 0; index < count; index++) {
    saves.push(update(ids[index % ids.length], (issue) => void issue.priority++))
    if (index % WRITES_PER_TASK === 0) await sleep(0)
  }
  await Promise.all(saves)
  if (db.status.pendingWrites !== count)
    throw new Error(`${db.status.pendingWrites} writes are pending, not ${count}.`)
  await waitUntilQuiet()
}

export async function drain() {
  network.writes = true
  network.appends = 0
  const ms = await stopwatch(() => Promise.all([db.sync(), drained()]))
  return { ms, requests: network.appends }
}

/** While sending works, each write is confirmed before the next, so that none is pending. */
export const localWrites = () =>
  medianUntilShown(query, async ({ id }, title) => {
    await update(id, (issue) => void (issue.title = title))
    if (network.writes) await drained()
  })

export function checkStream({ url, rows }) {
  const eventCount = rows === undefined ? undefined : rows + writeCount
  return checkAgainstStream({ url, issues: db.collections.issues, shown: query.toArray, eventCount })
}
