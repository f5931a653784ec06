// Fault: a query shows what it has while a request of its own is still open. A join then gives a row without its other
// side, and an effect fires for rows that were never in its result. Only a lazy collection answers that late, or an
// on-demand one whose code is on its way.
import type { LoadSubsetOptions } from '@tanstack/db'
import { ignore } from '../../support/async'
import type { Operator } from './joins'
import type { QueryRunner } from './live-queries'
import { isEffect, isLiveQuery, wrapSubscribe } from './subscriptions'
import type { RowCollection } from './types'

type HoldBack = (until: Promise<void>, isJoin: boolean) => void

const holdBacks = new WeakMap<object, HoldBack>()
/** The load that a subscription asked for while it was being made. */
const early = new WeakMap<object, Promise<void>>()
/** Nothing leads from a subscription to its query, but a query subscribes while it starts. */
let starting: QueryRunner | undefined
/** An effect subscribes just after it has built its graph, whose last operator gives its results. */
let lastOperator: Operator | undefined

export const noteOperator = (operator: Operator): void => void (lastOperator = operator)

export function whileStarting<T>(query: QueryRunner, start: () => T): T {
  const outer = [starting, lastOperator] as const
  starting = query
  try {
    return start()
  } finally {
    ;[starting, lastOperator] = outer
  }
}

/** A window waits for its own pages, so only a join needs this. */
const holdingQuery =
  (query: QueryRunner): HoldBack =>
  (until, isJoin) => {
    if (!isJoin) return
    query.trackOrderedLoadPromise(until, true)
    query.trackSubsetLoadPromise(until)
  }

/** The results wait in the operator's input, where those that were only passing cancel out. */
function holdingEffect(output: Operator, run: () => void): HoldBack {
  const hasPendingWork = output.hasPendingWork.bind(output)
  let open = 0
  output.hasPendingWork = () => !open && hasPendingWork()
  return (until) => {
    open++
    void until.then(() => --open || run())
  }
}

/** Lets `holdBack` reach the queries and effects that read this collection. */
export function allowLateRows(collection: RowCollection): void {
  wrapSubscribe(collection, (subscribe) => (listener, options) => {
    let isOpen = true
    const holdBack = isLiveQuery(options)
      ? starting && holdingQuery(starting)
      : isEffect(options) && lastOperator && holdingEffect(lastOperator, () => isOpen && listener([]))
    const subscription = subscribe(listener, options)
    subscription.on('unsubscribed', () => void (isOpen = false))
    if (holdBack) {
      holdBacks.set(subscription, holdBack)
      const until = early.get(subscription)
      if (until) holdBack(until, false)
    }
    return subscription
  })
}

/**
 * Keeps the request's query as it is until its rows have come. Settles like `loaded`, but after the query is let go,
 * or an effect with `skipInitial` would take its first rows for changes.
 */
export function holdBack(
  { subscription }: LoadSubsetOptions,
  loaded: Promise<void>,
  isJoin: boolean,
): Promise<void> {
  if (!subscription) return loaded
  const until = loaded.catch(ignore)
  const hold = holdBacks.get(subscription)
  if (hold) hold(until, isJoin)
  else early.set(subscription, until)
  return until.then(() => loaded)
}
