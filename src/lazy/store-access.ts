// What only the lazy collections do with the store.
import type { StoreTransaction } from '../storage/adapter'
import { under } from '../storage/format'
import { pageCountsKey, runKey } from '../storage/runs'
import type { StoreAccess } from '../storage/runs'

export async function transact<T>(
  { connection, signal }: StoreAccess,
  work: (tx: StoreTransaction) => Promise<T>,
): Promise<T> {
  signal.throwIfAborted()
  return connection.transact(work)
}

export async function listPageCounts(tx: StoreTransaction): Promise<[id: string, text: string][]> {
  return (await tx.list(...under(pageCountsKey('')))).map(([key, text]) => [
    key.slice(pageCountsKey('').length),
    text,
  ])
}

/** Takes the first record from every run but these. A tab that is writing one stops, and the rest is deleted later. */
export async function condemnOtherRuns(tx: StoreTransaction, kept: readonly string[]): Promise<void> {
  for (const [id] of await listPageCounts(tx)) if (!kept.includes(id)) tx.delete(runKey(id))
}
