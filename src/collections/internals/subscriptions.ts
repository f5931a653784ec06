// Who listens to a collection. TanStack has no API that tells, so these go by the options of `subscribeChanges`.
import { getActiveTransaction } from '@tanstack/db'
import type { Transaction } from '@tanstack/db'
import { ignore } from '../../support/async'
import type { RowCollection } from './types'

type Listener = (changes: unknown[]) => void
type Subscription = ReturnType<RowCollection['subscribeChanges']>
type SubscribeOptions = NonNullable<Parameters<RowCollection['subscribeChanges']>[1]>
type Subscribe = (listener: Listener, options: SubscribeOptions) => Subscription

/** Queries, effects and hooks all listen through `subscribeChanges`. */
export function wrapSubscribe(collection: RowCollection, wrap: (subscribe: Subscribe) => Subscribe): void {
  const subscribe = wrap(collection.subscribeChanges.bind(collection))
  collection.subscribeChanges = (listener, options = {}) => subscribe(listener as Listener, options)
}

export const isLiveQuery = (options: SubscribeOptions): boolean => 'truncateReplayPublication' in options

export const isEffect = (options: SubscribeOptions): boolean =>
  'onLoadSubsetError' in options && !isLiveQuery(options)

/** Hooks whose queries differ only in the values that they compare share one subscription. */
const isQueryPool = (options: SubscribeOptions): boolean => 'deferAcquisition' in options

/**
 * Missing API: TanStack's `useLiveQuery(collection)` reads a collection and listens to it, but asks for no subset.
 * `watch` returns its undo.
 */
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

/**
 * Missing API: to hear of a first subscriber or `preload`. Unlike the start of a collection's sync, these do not
 * happen during a render, and so not on a server.
 */
export function onFirstUse(collection: RowCollection, listener: () => void): void {
  collection._onFirstSubscriberOrPreload(listener)
}

/**
 * Missing API: a query with `startSync` asks for no subset until it has a subscriber, to spare a server the requests.
 * Our rows are on the device, and an eager collection would give them. So it asks once `allowed` resolves. That is never
 * at once, since a hook starts its query during a render.
 */
export function loadWithoutSubscribers(collection: RowCollection, allowed: Promise<void>): void {
  wrapSubscribe(collection, (subscribe) => (listener, options) => {
    const subscription = subscribe(listener, options)
    if (options.deferAcquisition) allowed.then(() => subscription.resumeDeferredAcquisition(), ignore)
    return subscription
  })
}

/**
 * Fault: `cleanup()` ends every query and effect on the collection for good (0.x) or rejects (1.0). The rows are the
 * database's, so while one of them reads it, this has `cleanup()` do nothing, unless 1.0 is told to end them too.
 */
export function keepWhileQueried(collection: RowCollection): void {
  let readers = 0
  wrapSubscribe(collection, (subscribe) => (listener, options) => {
    const subscription = subscribe(listener, options)
    if (isLiveQuery(options) || isEffect(options) || isQueryPool(options)) {
      readers++
      subscription.on('unsubscribed', () => void readers--)
    }
    return subscription
  })
  const cleanup: (how?: { dependents?: boolean }) => Promise<void> = collection.cleanup.bind(collection)
  collection.cleanup = (how?: { dependents?: boolean }) =>
    readers && !how?.dependents ? Promise.resolve() : cleanup(how)
}

/** The transaction that was active when the running listener was called. */
let overheard: Transaction | undefined

/** Fault: TanStack calls listeners in the middle of a `mutate`. This hides that transaction from `joinedTransaction`. */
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
