import { createStore } from 'tinybase'
import { createIndexedDbPersister } from 'tinybase/persisters/persister-indexed-db'
import { keep, workloadRows } from '../check.mjs'
import { stopwatch, waitUntilQuiet } from '../timing.mjs'

export { checkAll } from '../check.mjs'
export { waitUntilQuiet }

export async function store({ rows }) {
  const issues = Object.fromEntries(workloadRows({ rows }).map((row) => [row.id, row]))
  await createIndexedDbPersister(createStore().setTable('issues', issues), 'bench').save()
}

export async function warmStart() {
  const readyMs = await stopwatch(async () => {
    const store = createStore()
    await createIndexedDbPersister(store, 'bench').load()
    keep(Object.values(store.getTable('issues')))
  })
  return { readyMs, busyAfterMs: await waitUntilQuiet() }
}
