import { createLiveQueryCollection } from '@tanstack/db'
import { median } from '../median.mjs'
import { assertSameOrder, assertSameRows, fetchEvents, fold, windowOf } from './check.mjs'
import { indexByModified, windowQuery } from './issues.mjs'
import { sleep } from './timing.mjs'

const WARM_UP = 50
const SAMPLES = 200
let titles = 0

export async function openWindow(issues, { indexed } = {}) {
  if (indexed) indexByModified(issues)
  const query = createLiveQueryCollection(windowQuery(issues))
  // As a mounted component would. TanStack DB discards a query that has no subscriber.
  query.subscribeChanges(() => {})
  await query.preload()
  return query
}

/**
 * Each sample runs from `retitle(row, title)` until the query's subscriber can read that title.
 * What `retitle` returns is awaited between samples, off the clock.
 */
async function sampleUntilShown(query, retitle) {
  const rows = query.toArray
  const samples = []
  let onChange
  const subscription = query.subscribeChanges(() => onChange?.(), { includeInitialState: true })
  for (let index = 0; index < WARM_UP + SAMPLES; index++) {
    const row = rows[index % rows.length]
    const title = `title ${++titles}`
    const shownAt = new Promise((resolve) => {
      onChange = () => query.get(row.id)?.title === title && resolve(performance.now())
    })
    const start = performance.now()
    const finished = retitle(row, title)
    // A write that shows from inside the call still holds the thread until the call returns.
    const returnedAt = performance.now()
    const [shown] = await Promise.all([shownAt, finished])
    samples.push({ start, end: Math.max(shown, returnedAt) })
    await sleep(2)
  }
  subscription.unsubscribe()
  return samples.slice(WARM_UP)
}

export async function medianUntilShown(query, retitle) {
  return median((await sampleUntilShown(query, retitle)).map(({ start, end }) => end - start))
}

/** Both libraries read SSE with a stream reader, so its `read` shows when bytes reach their code. */
function onBytesArriving(listener) {
  const { read } = ReadableStreamDefaultReader.prototype
  ReadableStreamDefaultReader.prototype.read = function () {
    const chunk = read.call(this)
    chunk.then(listener, () => {})
    return chunk
  }
}

export async function timeLiveEvents(query, url, edits) {
  const headers = { operation: 'update', ...(edits && { edits: [{ path: ['title'] }] }) }
  const arrivals = []
  onBytesArriving(() => arrivals.push(performance.now()))
  const samples = await sampleUntilShown(
    query,
    ({ id, status, priority, assignee, labels, modified }, title) => {
      const value = { id, title, status, priority, assignee, labels, modified }
      const body = JSON.stringify({ type: 'issue', key: id, value, headers })
      return fetch(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body })
    },
  )
  return {
    shownMs: median(samples.map(({ start, end }) => end - start)),
    afterArrivalMs: median(samples.map(({ start, end }) => end - arrivals.find((time) => time > start))),
  }
}

/** For scenarios that append. The count of events also shows a write that was lost or doubled. */
export async function checkAgainstStream({ url, issues, shown, eventCount }) {
  const events = await fetchEvents(url)
  if (eventCount !== undefined && events.length !== eventCount) {
    throw new Error(`The stream has ${events.length} events, not ${eventCount}.`)
  }
  const rows = fold(events)
  if (issues) assertSameRows(issues.toArray, rows)
  assertSameOrder(shown, windowOf(rows))
}
