// Missing API: an error that passes. To TanStack a collection in error is broken: it refuses transactions and
// indexes, stops its live queries and ends its effects, and in 1.0 it cannot turn ready. Ours only lacks its first
// load. So we give the status to the collection and to each query on it, and keep it from the code that stops them.
import { isEffect, isLiveQuery, wrapSubscribe } from './subscriptions'
import type { RowCollection } from './types'

interface Lifecycle {
  setStatus(status: 'error'): void
  /** 0.x */
  markError?(error: unknown): void
  /** 1.0 */
  fail(error: unknown): void
  beginReload(): Promise<void>
}

type Listen = (name: string, listener: (event: unknown) => void) => () => void

const shownErrors = new WeakMap<RowCollection, unknown>()

/** Puts a collection that is loading in error, until its sync marks it ready. */
export function showError(collection: RowCollection, error: unknown): void {
  const { status } = collection._lifecycle
  if (status !== 'loading' && status !== 'error') return
  shownErrors.set(collection, error)
  const lifecycle = collection._lifecycle as unknown as Lifecycle
  if (lifecycle.markError) return lifecycle.markError(error)
  lifecycle.fail(error)
  // Only a reload leads from error to ready. This opens one, with the sync left running.
  void lifecycle.beginReload()
  // 0.x tells listeners of every error, and 1.0 only of the first.
  if (status === 'error') lifecycle.setStatus('error')
}

/** What `showError` was given, while the collection is in error. */
export function errorOf(collection: RowCollection): unknown {
  return collection._lifecycle.status === 'error' ? shownErrors.get(collection) : undefined
}

/** Lets transactions, indexes and effects go on during an error, and tells effects only of one that is final. */
export function outliveErrors(collection: RowCollection, isFinal: () => boolean): void {
  const lifecycle = collection._lifecycle
  const validate = lifecycle.validateCollectionUsable.bind(lifecycle)
  lifecycle.validateCollectionUsable = (operation) => void (errorOf(collection) ?? validate(operation))

  // Nothing tells an effect's status listener from others, but that it is the next one after its subscription.
  let effectIsNext = false
  wrapSubscribe(collection, (subscribe) => (listener, options) => {
    const subscription = subscribe(listener, options)
    effectIsNext = isEffect(options)
    if (isLiveQuery(options)) requestThroughErrors(collection, subscription)
    return subscription
  })
  const on = collection.on.bind(collection) as Listen
  const listen: Listen = (name, listener) => {
    if (name !== 'status:change' || !effectIsNext) return on(name, listener)
    effectIsNext = false
    return on(name, (event) => (errorOf(collection) && !isFinal()) || listener(event))
  }
  collection.on = listen as RowCollection['on']
}

/** Gives an object another property, and returns the undo. */
function shadow(target: object, name: string, descriptor: PropertyDescriptor): () => void {
  const own = Object.getOwnPropertyDescriptor(target, name)
  Object.defineProperty(target, name, { ...descriptor, configurable: true })
  return () => void (own ? Object.defineProperty(target, name, own) : Reflect.deleteProperty(target, name))
}

/** Until the undo, the collection says that it is loading where it is in error. */
function hideError(collection: RowCollection): () => void {
  return shadow(collection, 'status', {
    get: () => (errorOf(collection) ? 'loading' : collection._lifecycle.status),
  })
}

/** A subscription holds its requests back while its collection is in error, and a window then shows nothing new. */
function requestThroughErrors(collection: RowCollection, subscription: object): void {
  for (const name of ['requestSnapshot', 'requestLimitedSnapshot', 'resumeDeferredAcquisition']) {
    const request = Reflect.get(subscription, name) as (options: unknown) => unknown
    Reflect.set(subscription, name, (options: unknown) => {
      const undo = errorOf(collection) ? hideError(collection) : undefined
      try {
        return request.call(subscription, options)
      } finally {
        undo?.()
      }
    })
  }
}

/**
 * Starts a live query so that a passing error of these sources becomes its status, and does not stop it. A query reads
 * the status of each source, and listens for it, while it starts.
 */
export function startThroughErrors<T>(query: RowCollection, sources: RowCollection[], start: () => T): T {
  const undos = sources.flatMap((source) => {
    const on = source.on.bind(source) as Listen
    const listen: Listen = (name, listener) =>
      on(name, (event) => {
        const error = name === 'status:change' && errorOf(source)
        if (error) showError(query, error)
        else listener(event)
      })
    return [shadow(source, 'on', { value: listen }), hideError(source)]
  })
  try {
    return start()
  } finally {
    for (const undo of undos.reverse()) undo()
    const error = sources.map(errorOf).find(Boolean)
    if (error) showError(query, error)
  }
}
