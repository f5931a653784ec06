// This page lives beside its own install, so `@tanstack/db` here is the release that the persistence package needs.
import {
  createBrowserWASQLitePersistence,
  openBrowserWASQLiteOPFSDatabase,
  persistedCollectionOptions,
} from '@tanstack/browser-db-sqlite-persistence'
import { BTreeIndex, createCollection, createLiveQueryCollection, eq } from '@tanstack/db'
import { WINDOW, workloadRows } from '../page/check.mjs'
import { stopwatch, waitUntilQuiet } from '../page/timing.mjs'

export { waitUntilQuiet }

let rows, query

/** The collection's indexes become SQLite's. They take one field each. */
async function openIssues() {
  const database = await openBrowserWASQLiteOPFSDatabase({ databaseName: 'bench.sqlite' })
  const persistence = createBrowserWASQLitePersistence({ database })
  const options = {
    id: 'issues',
    getKey: ({ id }) => id,
    persistence,
    schemaVersion: 1,
    syncMode: 'on-demand',
  }
  const issues = createCollection(persistedCollectionOptions(options))
  for (const field of ['status', 'modified'])
    issues.createIndex((issue) => issue[field], { indexType: BTreeIndex })
  return { database, issues }
}

export const shown = () => query.toArray.map(({ id }) => id)
export const prepareRows = (workload) => void (rows = workloadRows(workload))

export async function store() {
  const storedMs = await stopwatch(async () => {
    const { database, issues } = await openIssues()
    await issues.stateWhenReady()
    await issues.insert(rows).isPersisted.promise
    await database.close()
  })
  return { storedMs }
}

export async function warmWindow() {
  const readyMs = await stopwatch(async () => {
    const { issues } = await openIssues()
    query = createLiveQueryCollection((q) =>
      q
        .from({ issue: issues })
        .where(({ issue }) => eq(issue.status, WINDOW.status))
        .orderBy(({ issue }) => issue.modified, 'desc')
        .limit(WINDOW.size),
    )
    query.subscribeChanges(() => {})
    await query.preload()
  })
  return { readyMs }
}
