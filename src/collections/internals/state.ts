// A collection's rows and commits.
import { BTreeIndex, createCollection } from '@tanstack/db'
import type { ChangeMessage } from '@tanstack/db'
import type { Fields } from '../../protocol/json'
import type { RowCollection, SyncApi } from './types'

/** Missing API: a commit to several collections. Holds one's events back, and returns the function that sends them. */
export function holdEvents(collection: RowCollection): () => void {
  return collection._deferPublication().publish
}

/** Missing API: the very object that a transaction, or we, gave the collection. `get` gives a copy. */
export function heldRow(collection: RowCollection, key: string): Fields | undefined {
  return collection._state.get(key)
}

/** It has no rows, no transactions, and no commit that waits. */
export function isBlank({ _state: state }: RowCollection): boolean {
  return !state.syncedData.size && !state.transactions.size && !state.pendingSyncedTransactions.length
}

/**
 * Missing API: a bulk load. Gives a blank collection its first rows. A commit would end the same, after comparing
 * each row with the past in a dozen maps: a quarter of a warm start, at 100,000 rows.
 */
export function fillBlank(
  { _state: state }: RowCollection,
  fill: (put: (row: Fields, key: string) => void) => void,
): void {
  const { syncedData } = state
  const inserts: ChangeMessage<Fields, string>[] = []
  fill((value, key) => {
    syncedData.set(key, value, true)
    inserts.push({ type: 'insert', key, value })
  })
  syncedData.restoreOrder()
  state.size = syncedData.size
  state.hasReceivedFirstCommit = true
  state.indexes.updateIndexes(inserts)
  // An event holds a copy of its row, which is otherwise made only when the row is read.
  if (state.changes.activeSubscribersCount) state.changes.emitEvents(inserts, true)
  else state.changes.stateRevision++
}

/**
 * Missing API: TanStack holds commits back while one of its transactions persists. This lets them in, under its
 * rows.
 */
export function despiteTransactions(collection: RowCollection, commit: () => void): void {
  const state = collection._state
  const outer = Reflect.get(state, 'hasPersistingTransaction')
  state.hasPersistingTransaction = () => false
  try {
    commit()
  } finally {
    state.hasPersistingTransaction = outer
  }
}

/**
 * Missing API: `truncate` keeps the rows of open transactions, and a logout must not. Makes the collection drop its
 * open transactions at its next commit. Returns every key that this commit must delete to leave it empty: those that
 * show, and those that a transaction hid or held back.
 */
export function forgetTransactions(collection: RowCollection): string[] {
  const keys = new Set(collection.keys())
  for (const [key] of collection._state.acceptedSyncedEntries()) keys.add(key)
  collection._state.transactions.clear()
  return [...keys]
}

/**
 * Fault: TanStack trusts a `gt` range to hold no nulls, but an index built for a descending order can put them
 * there.
 */
export class RowIndex extends BTreeIndex<string> {
  override rangeQuery(options?: Parameters<BTreeIndex['rangeQuery']>[0]): Set<string> {
    const keys = super.rangeQuery(options)
    for (const nothing of [null, undefined]) for (const key of this.equalityLookup(nothing)) keys.delete(key)
    return keys
  }
}

/**
 * Missing API: `withPublicationContext` is not exported. Returns a function that runs work inside one TanStack
 * publication. Live queries run once, after the outermost publication, so a join then sees the changes of all its
 * collections together. TanStack opens one around a collection's listeners, so a private collection's listener does
 * the work.
 */
export function createPublicationScope(): (work: () => void) => void {
  let api: SyncApi
  let current = (): void => {}
  let count = 0
  const trigger = createCollection<Fields, string>({
    id: 'streamdb:publication',
    getKey: () => 'count',
    gcTime: 0,
    sync: { sync: (given) => void (api = given) },
  })
  trigger.subscribeChanges(() => current(), { includeInitialState: false })
  return (work) => {
    current = work
    api.begin()
    api.write({ type: 'update', value: { count: ++count } })
    void api.commit()
  }
}
