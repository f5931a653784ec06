import Dexie from 'dexie'
import { WINDOW, workloadRows } from '../check.mjs'
import { openWindowOver } from '../peer-window.mjs'
import { stopwatch, waitUntilQuiet } from '../timing.mjs'

export { waitUntilQuiet }

let rows, query

function openIssues() {
  const db = new Dexie('bench')
  db.version(1).stores({ issues: 'id, [status+modified]' })
  return db.issues
}

export const shown = () => query.toArray.map(({ id }) => id)
export const prepareRows = (workload) => void (rows = workloadRows(workload))
export const store = async () => ({ storedMs: await stopwatch(() => openIssues().bulkPut(rows)) })

export async function warmWindow() {
  const readNewest = (count) =>
    openIssues()
      .where('[status+modified]')
      .between([WINDOW.status, Dexie.minKey], [WINDOW.status, Dexie.maxKey])
      .reverse()
      .limit(count)
      .toArray()
  return { readyMs: await stopwatch(async () => (query = await openWindowOver(readNewest))) }
}
