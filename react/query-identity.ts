// TanStack keeps a query for as long as its key stays. We make that key, so that a query follows a change of database
// whatever else it was given, and one with `.fn` callbacks follows the values that they capture.
import { getStableQueryBuilderHash } from '@tanstack/react-db'
import type { BaseQueryBuilder } from '@tanstack/react-db'
import { useState } from 'react'
import { mapCallbacks } from '../src/collections/internals'
import type { QueryCallback } from '../src/collections/internals'
import { builderOf, configOf, sourceIdsOf } from './prepared-query'
import { TrackedCallback } from './tracked-callback'

/** What tells one query from the next. With neither, the query itself does. */
export interface Identity {
  queryKey?: readonly unknown[]
  deps?: unknown[]
}

interface Identified extends Identity {
  /** To be run in place of the query that was given. */
  builder?: BaseQueryBuilder
}

/** A query as it was when its key was made. */
interface Run {
  builder: BaseQueryBuilder
  queryKey: unknown[]
  shape: string
  callbacks: TrackedCallback[]
}

let runs = 0

/** All of a query but its callbacks, and those callbacks. It has no shape if it holds a value with no hash. */
function takeApart(builder: BaseQueryBuilder): { shape: string | undefined; callbacks: QueryCallback[] } {
  const callbacks: QueryCallback[] = []
  const rest = mapCallbacks(builder, (callback) => void callbacks.push(callback))
  try {
    return { shape: [getStableQueryBuilderHash(rest as never), ...callbacks].join('\n'), callbacks }
  } catch {
    return { shape: undefined, callbacks }
  }
}

const areSame = (a: unknown[], b: unknown[] | undefined): boolean =>
  a.length === b?.length && a.every((part, index) => Object.is(part, b[index]))

/** The query that one hook runs. */
class RunningQuery {
  #run: Run | undefined
  #deps: unknown[] | undefined

  /** The same run for as long as it gives the rows that `builder` would, or for as long as `deps` stay. */
  follow(builder: BaseQueryBuilder, sources: string, deps: unknown[] | undefined): Run {
    if (this.#run && deps && areSame(deps, this.#deps)) return this.#run
    this.#deps = deps
    const { shape: hashed, callbacks } = takeApart(builder)
    const shape = hashed ?? sources
    const pairs = this.#run?.callbacks.map((tracked, index) => [tracked, callbacks[index]] as const) ?? []
    if (
      !deps &&
      this.#run?.shape === shape &&
      pairs.every(([tracked, next]) => next && tracked.agreesWith(next))
    ) {
      for (const [tracked, next] of pairs) tracked.replaceWith(next!)
      return this.#run
    }
    const tracked: TrackedCallback[] = []
    const track = (callback: QueryCallback): QueryCallback => {
      const one = new TrackedCallback(callback)
      tracked.push(one)
      return one.call
    }
    // Suspending hooks with equal keys share one result, so a key that does not say all must be the run's own.
    const queryKey = ['streamdb', hashed && !callbacks.length ? hashed : ++runs]
    return (this.#run = { builder: mapCallbacks(builder, track), queryKey, shape, callbacks: tracked })
  }
}

/** The identity to hand to TanStack's hook. A query that reads none of our collections keeps what it was given. */
export function useIdentity(prepared: unknown, given: Identity): Identified {
  const [running] = useState(() => new RunningQuery())
  const sources = sourceIdsOf(prepared)
  if (!sources) return given
  if (given.queryKey) return { queryKey: [...given.queryKey, sources] }
  const deps = given.deps && [...given.deps, sources]
  const builder = builderOf(prepared)
  if (!builder) return { deps }
  const run = running.follow(builder, sources, deps)
  // Options such as `getKey` are part of TanStack's own identity, which will do where there are no callbacks.
  const hasOptions = Object.keys(configOf(prepared)).some((name) => name !== 'query')
  return hasOptions && !run.callbacks.length ? { deps } : { builder: run.builder, queryKey: run.queryKey }
}
