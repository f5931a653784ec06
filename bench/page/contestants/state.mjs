import { createStateSchema, createStreamDB } from '@durable-streams/state/db'
import { keep } from '../check.mjs'
import { issueDefinition } from '../issues.mjs'
import { checkAgainstStream, timeLiveEvents, openWindow } from '../live-window.mjs'
import { stopwatch } from '../timing.mjs'

export { checkAll } from '../check.mjs'
export { waitUntilQuiet } from '../timing.mjs'

let db, query

export async function load({ url }) {
  db = createStreamDB({
    streamOptions: { url, contentType: 'application/json' },
    // Its default is long-poll, which costs a request for each event.
    live: 'sse',
    state: createStateSchema({ issues: issueDefinition }),
  })
  await db.preload()
}

export const readAll = () => keep(db.collections.issues.toArray)

export async function coldStart(source) {
  return { readyMs: await stopwatch(() => load(source).then(readAll)) }
}

export async function watch(options) {
  query = await openWindow(db.collections.issues, options)
}

export const liveEvents = ({ url }) => timeLiveEvents(query, url)

export const checkStream = ({ url }) =>
  checkAgainstStream({ url, issues: db.collections.issues, shown: query.toArray })
