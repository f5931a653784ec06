// Every use of a TanStack DB internal. test/collections/internals.test.ts fails when one of them changes.
import { BaseQueryBuilder, BTreeIndex, createCollection, createTransaction } from '@tanstack/db'
import { getActiveTransaction, isCollection, isSingleResultCollection } from '@tanstack/db'
import type { ChangeMessage, Collection, LoadSubsetOptions, PendingMutation } from '@tanstack/db'
import type { SyncConfig, Transaction } from '@tanstack/db'
import type { Fields } from '../protocol/json'

export type RowCollection = Collection<Fields, string>
export type SyncApi = Parameters<SyncConfig<Fields, string>['sync']>[0]

type Listener = (changes: unknown[]) => void
type Subscription = ReturnType<RowCollection['subscribeChanges']>
type SubscribeOptions = NonNullable<Parameters<RowCollection['subscribeChanges']>[1]>
type Subscribe = (listener: Listener, options: SubscribeOptions) => Subscription

/** Queries, effects and hooks all listen through `subscribeChanges`. */
function wrapSubscribe(collection: RowCollection, wrap: (subscribe: Subscribe) => Subscribe): void {
  const subscribe = wrap(collection.subscribeChanges.bind(collection))
  collection.subscribeChanges = (listener, options = {}) => subscribe(listener as Listener, options)
}

/** `useLiveQuery(collection)` reads a collection and listens to it, but asks for no subset. `watch` returns its undo. */
export function onWatcher(collection: RowCollection, watch: () => () => void): void {
  wrapSubscribe(collection, (subscribe) => (listener, options) => {
    if (options.includeInitialState !== false || 'whereExpression' in options)
      return subscribe(listener, options)
    const undo = watch()
    const subscription = subscribe(listener, options)
    subscription.on('unsubscribed', undo)
    return subscription
  })
}

/** The transaction that was active when the running listener was called. */
let overheard: Transaction | undefined

/** TanStack calls listeners in the middle of a `mutate`. This hides that transaction from `joinedTransaction`. */
export function detachListeners(collection: RowCollection): void {
  wrapSubscribe(collection, (subscribe) => (listener, options) => {
    const detached: Listener = (changes) => {
      const outer = overheard
      overheard = getActiveTransaction()
      try {
        listener(changes)
      } finally {
        overheard = outer
      }
    }
    return subscribe(detached, options)
  })
}

/** The transaction that a change made now belongs to. */
export function joinedTransaction(): Transaction | undefined {
  const active = getActiveTransaction()
  return active === overheard ? undefined : active
}

type StatusListener = (event: { status: string }) => void

const isLiveQuery = (options: SubscribeOptions): boolean => 'truncateReplayPublication' in options

/**
 * To TanStack a collection in error is broken: it refuses transactions and indexes, stops live queries, and
 * disposes of effects. Ours only lacks its first load. This keeps the status, and undoes the rest.
 */
export function outliveErrors(collection: RowCollection, isFinal: () => boolean): void {
  const isInError = (): boolean => collection.status === 'error'
  const lifecycle = collection._lifecycle
  const validate = lifecycle.validateCollectionUsable.bind(lifecycle)
  lifecycle.validateCollectionUsable = (operation) => void (isInError() || validate(operation))

  // A live query listens for the status just before it subscribes, and an effect just after.
  let latest: StatusListener | undefined
  let effectIsNext = false
  const on = collection.on.bind(collection) as (name: string, listener: StatusListener) => () => void
  collection.on = ((name, listener) => {
    if (name !== 'status:change') return on(name, listener)
    const isEffect = effectIsNext
    effectIsNext = false
    latest = listener
    return on(name, isEffect ? (event) => (isInError() && !isFinal()) || listener(event) : listener)
  }) as typeof on as RowCollection['on']

  wrapSubscribe(collection, (subscribe) => (listener, options) => {
    const tellQuery = isLiveQuery(options) && latest
    const subscription = subscribe(listener, options)
    latest = undefined
    effectIsNext = !tellQuery && 'onLoadSubsetError' in options
    if (!tellQuery) return subscription
    // The query runs again on this word, but keeps its own status until the collection really is ready.
    const resume = (): void => void (isInError() && tellQuery({ status: 'ready' }))
    subscription.on('unsubscribed', on('status:error', resume))
    resume()
    return subscription
  })
}

const keptLoading = new WeakSet<object>()

/**
 * A window shows nothing while a request of its own is open, not even a local insert. This keeps a window loading
 * by other means until `loading` resolves, so that its requests can be answered at once.
 */
export function keepWindowsLoading(
  collection: RowCollection,
  loading: () => Promise<void> | undefined,
): void {
  wrapSubscribe(collection, (subscribe) => (listener, options) => {
    const [loaded, tell] = [loading(), options.onStatusChange]
    if (!loaded || !tell || !isLiveQuery(options) || 'orderBy' in options) return subscribe(listener, options)
    const onStatusChange: typeof tell = (event) => void (loading() ?? tell(event))
    const subscription = subscribe(listener, { ...options, onStatusChange })
    tell({
      status: 'loadingSubset',
      // A query that loads this side by the keys of a join takes no notice, and does not read this.
      get subscription() {
        keptLoading.add(subscription)
        return subscription
      },
    } as never)
    void loaded.then(() => tell({ subscription, status: subscription.status } as never))
    return subscription
  })
}

export const isKeptLoading = ({ subscription }: LoadSubsetOptions): boolean =>
  !!subscription && keptLoading.has(subscription)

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

/** It has no rows, no transactions, and no commit that waits. */
export function isBlank({ _state: state }: RowCollection): boolean {
  return !state.syncedData.size && !state.transactions.size && !state.pendingSyncedTransactions.length
}

/**
 * Gives a blank collection its first rows. A commit would end the same, after comparing each row with the past in
 * a dozen maps: a quarter of a warm start, at 100,000 rows.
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

/** TanStack holds commits back while one of its transactions persists. This lets them in, under its rows. */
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
 * Makes the collection drop its open transactions at its next commit. Returns every key that this commit must
 * delete to leave it empty: those that show, and those that a transaction hid or held back.
 */
export function forgetTransactions(collection: RowCollection): string[] {
  const keys = new Set(collection.keys())
  for (const [key] of collection._state.acceptedSyncedEntries()) keys.add(key)
  collection._state.transactions.clear()
  return [...keys]
}

/** TanStack trusts a `gt` range to hold no nulls, but an index built for a descending order can put them there. */
export class RowIndex extends BTreeIndex<string> {
  override rangeQuery(options?: Parameters<BTreeIndex['rangeQuery']>[0]): Set<string> {
    const keys = super.rangeQuery(options)
    for (const nothing of [null, undefined]) for (const key of this.equalityLookup(nothing)) keys.delete(key)
    return keys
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

/** Lets `amend` replace the `modified` of each mutation that `mutate` makes, before it is merged or shown. */
export function amendMutations(
  transaction: Transaction,
  amend: (mutation: PendingMutation) => void,
  mutate: () => Transaction,
): Transaction {
  const apply = Reflect.get(transaction, 'applyMutations')
  transaction.applyMutations = (mutations: PendingMutation[]) => {
    mutations.forEach(amend)
    apply.call(transaction, mutations)
  }
  try {
    return mutate()
  } finally {
    transaction.applyMutations = apply
  }
}

/** By this TanStack tells that two mutations are of one row. */
export function globalKeyOf(collection: RowCollection, key: string): string {
  return `KEY::${JSON.stringify([collection.id, 'string', key])}`
}

/** A transaction that persists until `saved` settles. No collection tracks it, so it holds nothing back. */
export function untrackedTransaction(
  id: string,
  saved: Promise<unknown>,
  onRollback: () => void,
  listMutations: () => PendingMutation[],
): Transaction {
  const transaction = createTransaction({ id, autoCommit: false, mutationFn: () => saved })
  const rollback = transaction.rollback.bind(transaction)
  transaction.rollback = (how) => {
    if (transaction.state === 'persisting') onRollback()
    return rollback(how)
  }
  const settle = (error?: Error): void => {
    if (transaction.state === 'failed') return
    if (error) transaction.error = { message: error.message, error }
    transaction.setState(error ? 'failed' : 'completed')
    if (error) transaction.isPersisted.reject(error)
    else transaction.isPersisted.resolve(transaction)
  }
  transaction.setState('persisting')
  saved.then(() => settle(), settle)
  // Few callers look, so the list is made only when one does.
  let mutations: PendingMutation[] | undefined
  return Object.defineProperty(transaction, 'mutations', { get: () => (mutations ??= listMutations()) })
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
