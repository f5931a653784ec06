import { Replicache } from 'replicache'
import { ReplicacheImpl } from 'replicache/impl'
import { WINDOW, workloadRows } from '../check.mjs'
import { openWindowOver } from '../peer-window.mjs'
import { stopwatch, waitUntilQuiet } from '../timing.mjs'

export { waitUntilQuiet }

let rows, query

/** Its indexes take one text and scan forwards only, so each row carries a text that sorts newest first. */
const withPlace = (row) => ({
  ...row,
  place: `${row.status}/${String(9e12 - row.modified).padStart(13, '0')}`,
})

const open = (Kind, options) =>
  new Kind({
    name: 'bench',
    pullInterval: null,
    indexes: { byPlace: { jsonPointer: '/place' } },
    ...options,
  })

export const shown = () => query.toArray.map(({ id }) => id)
export const prepareRows = (workload) => void (rows = workloadRows(workload).map(withPlace))

/** The rows come as the answer to a pull. It persists when the page is idle, and its inner class can do so at once. */
export async function store() {
  const patch = rows.map((value) => ({ op: 'put', key: value.id, value }))
  const puller = async ({ cookie }) => ({
    response: { cookie: 1, lastMutationIDChanges: {}, patch: cookie ? [] : patch },
    httpRequestInfo: { httpStatusCode: 200, errorMessage: '' },
  })
  const storedMs = await stopwatch(async () => {
    const replicache = open(ReplicacheImpl, { puller })
    await replicache.pull({ now: true })
    await replicache.persist()
    await replicache.close()
  })
  return { storedMs }
}

export async function warmWindow() {
  const readNewest = (limit) =>
    open(Replicache).query((tx) =>
      tx.scan({ indexName: 'byPlace', prefix: `${WINDOW.status}/`, limit }).toArray(),
    )
  return { readyMs: await stopwatch(async () => (query = await openWindowOver(readNewest))) }
}
