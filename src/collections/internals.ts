// Every use of a TanStack DB internal. test/collections/internals.test.ts fails when one of them changes.
import { BaseQueryBuilder, createCollection, isCollection, isSingleResultCollection } from '@tanstack/db'
import type { Collection, LoadSubsetOptions, SyncConfig, Transaction } from '@tanstack/db'
import type { Fields } from '../protocol/json'

export { makeComparator } from '@tanstack/db'

export type RowCollection = Collection<Fields, string>
export type SyncApi = Parameters<SyncConfig<Fields, string>['sync']>[0]

/** Holds a collection's change events back, and returns the function that sends them. */
export function holdEvents(collection: RowCollection): () => void {
  return collection._deferPublication().publish
}

/** Unlike the start of its sync, this does not happen during a render, and so not on a server. */
export function onFirstUse(collection: RowCollection, listener: () => void): void {
  collection._onFirstSubscriberOrPreload(listener)
}

/** The very object that a TanStack transaction, or we, gave the collection. */
export function heldRow(collection: RowCollection, key: string): Fields | undefined {
  return collection._state.get(key)
}

/** What `markError` was given, while the collection is in error. */
export function errorOf(collection: RowCollection): unknown {
  return collection.status === 'error' ? collection._lifecycle.getSyncError() : undefined
}

type LiveQueryInternals = { getBuilder?(): { getSourceCollections(): RowCollection[] } }

/** The collections that a live query reads in the end. Any other collection is its own source. */
export function rootSourcesOf(collection: RowCollection): RowCollection[] {
  const utils = (collection.config.utils ?? {}) as Record<symbol, LiveQueryInternals | undefined>
  const key = Object.getOwnPropertySymbols(utils).find(
    ({ description }) => description === 'liveQueryInternal',
  )
  const sources = key && utils[key]?.getBuilder?.().getSourceCollections()
  return sources ? sources.flatMap(rootSourcesOf) : [collection]
}

/** How many rows a prepared query, config or collection gives, found without building it. Nothing if disabled. */
export function resultShapeOf(prepared: unknown): 'one' | 'many' | undefined {
  if (!prepared) return undefined
  if (isCollection(prepared)) return isSingleResultCollection(prepared) ? 'one' : 'many'
  if (prepared instanceof BaseQueryBuilder) return prepared._getQuery().singleResult ? 'one' : 'many'
  return resultShapeOf((prepared as { query?: unknown }).query)
}

/** TanStack holds commits back while one of its transactions persists. This lets them in, under its rows. */
export function despiteTransactions(collection: RowCollection, commit: () => void): void {
  Object.assign(collection._state, { hasPersistingTransaction: () => false })
  try {
    commit()
  } finally {
    Reflect.deleteProperty(collection._state, 'hasPersistingTransaction')
  }
}

const pagedEarlier = new WeakSet<object>()

/**
 * Told of every request, this says whether one completes a page that was asked for in an earlier tick.
 * It must get a promise: answered at once while the query's join is still loading, TanStack spins for ever.
 */
export function followsEarlierPage({ subscription, orderBy, refetch }: LoadSubsetOptions): boolean {
  if (!subscription || refetch) return false
  if (!orderBy) return pagedEarlier.has(subscription)
  pagedEarlier.delete(subscription)
  void Promise.resolve().then(() => pagedEarlier.add(subscription))
  return false
}

/** Ends a transaction that no collection tracks, unless the app has rolled it back. */
export function settleTransaction(transaction: Transaction, error?: Error): void {
  if (transaction.state === 'failed') return
  if (error) transaction.error = { message: error.message, error }
  transaction.setState(error ? 'failed' : 'completed')
  if (error) transaction.isPersisted.reject(error)
  else transaction.isPersisted.resolve(transaction)
}

/**
 * Returns a function that runs work inside one TanStack publication. Live queries run once, after the
 * outermost publication, so a join then sees the changes of all its collections together. TanStack opens
 * one around a collection's listeners, so a private collection's listener does the work.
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
