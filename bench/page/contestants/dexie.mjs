import Dexie from 'dexie'
import { keep, WINDOW, workloadRows } from '../check.mjs'
import { stopwatch, waitUntilQuiet } from '../timing.mjs'

export { checkAll, checkWindow } from '../check.mjs'
export { waitUntilQuiet }

function openIssues({ indexed }) {
  const db = new Dexie('bench')
  db.version(1).stores({ issues: indexed ? 'id, [status+modified]' : 'id' })
  return db.issues
}

export async function store({ rows, indexed }) {
  const values = workloadRows({ rows })
  await waitUntilQuiet()
  return { storedMs: await stopwatch(() => openIssues({ indexed }).bulkPut(values)) }
}

export async function warmStart() {
  const readyMs = await stopwatch(async () => keep(await openIssues({ indexed: false }).toArray()))
  return { readyMs, busyAfterMs: await waitUntilQuiet() }
}

export async function warmWindow() {
  const readWindow = () =>
    openIssues({ indexed: true })
      .where('[status+modified]')
      .between([WINDOW.status, Dexie.minKey], [WINDOW.status, Dexie.maxKey])
      .reverse()
      .limit(WINDOW.size)
      .toArray()
  return { readyMs: await stopwatch(async () => keep(await readWindow())) }
}
