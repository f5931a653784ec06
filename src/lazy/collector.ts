import { under, unseal } from '../storage/format'
import { pageCountsKey, listPageKey, runKey } from '../storage/runs'
import type { PageCounts, StoreAccess } from '../storage/runs'
import { listPageCounts, transact } from './store-access'

/** Deleting a large run in one transaction would take seconds, in which no write could be saved. */
const PAGES_AT_ONCE = 256

/** Deletes, in short transactions, the runs that have lost their first record. A later call finishes what one leaves. */
export async function collectRuns(access: StoreAccess): Promise<void> {
  const condemned = await transact(access, async (tx) => {
    const runs = await listPageCounts(tx)
    const firsts = await Promise.all(runs.map(([id]) => tx.get(runKey(id))))
    return runs.filter((_, at) => !firsts[at])
  })
  for (const [id, text] of condemned) {
    for (const [list, pages] of Object.entries(unseal<PageCounts>(text) ?? {})) {
      for (let to = PAGES_AT_ONCE; to < pages; to += PAGES_AT_ONCE)
        await transact(access, async (tx) =>
          tx.delete(listPageKey(list, to - PAGES_AT_ONCE), listPageKey(list, to)),
        )
    }
    await transact(access, async (tx) => {
      tx.delete(...under(runKey(id)))
      tx.delete(pageCountsKey(id))
    })
  }
}
