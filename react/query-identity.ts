// TanStack keeps a query for as long as its key stays. We make that key, so that a query follows a change of database
// whatever else it was given, and one with `.fn` callbacks follows the values that they capture.
import { getStableQueryBuilderHash } from '@tanstack/react-db'
import type { BaseQueryBuilder } from '@tanstack/react-db'
import { useEffect, useReducer, useState } from 'react'
import { mapCallbacks } from '../src/collections/internals'
import type { QueryCallback } from '../src/collections/internals'
import { builderOf, configOf, sourceIdsOf } from './prepared-query'
import { TrackedCallback } from './tracked-callback'

/** What tells one query from the next. With neither, the query itself does. */
export interface Identity {
  queryKey?: readonly unknown[]
  deps?: unknown[]
}

export interface Identified extends Identity {
  /** To be run in place of the query that was given. */
  builder?: BaseQueryBuilder
  /** To be called if the render suspends on this promise. */
  keepForRetry?: (loading: PromiseLike<unknown>) => void
}

/** A query as it was when its key was made. */
interface Run {
  builder: BaseQueryBuilder
  queryKey: unknown[]
  shape: string
  callbacks: TrackedCallback[]
  /** The first hook to have committed a render with it. */
  owner?: RunningQuery
}

/** As long as TanStack keeps the result of a render that suspended. */
const RETRY_WAIT_MS = 5000

/** A first render that suspends loses its state. Its next try finds its run here, or it would suspend for ever. */
const suspended = new Set<Run>()

function keepForRetry(run: Run, loading: PromiseLike<unknown>): void {
  if (run.owner || !run.callbacks.length || suspended.has(run)) return
  suspended.add(run)
  const expire = (): void => void setTimeout(() => suspended.delete(run), RETRY_WAIT_MS)
  loading.then(expire, expire)
}

/** Gives the run these callbacks, if with them it would have the rows that it has. */
function carryOn(run: Run | undefined, shape: string, callbacks: QueryCallback[]): boolean {
  if (run?.shape !== shape || run.callbacks.length !== callbacks.length) return false
  if (!run.callbacks.every((tracked, index) => tracked.agreesWith(callbacks[index]!))) return false
  run.callbacks.forEach((tracked, index) => tracked.replaceWith(callbacks[index]!))
  return true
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
    const candidates = [...(deps ? [] : [this.#run]), ...(hashed ? suspended : [])]
    const known = candidates.find((run) => carryOn(run, shape, callbacks))
    if (known) return (this.#run = known)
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

  /** A render has been committed. It is `false` if another hook found the same run first, and this needs its own. */
  claim(): boolean {
    const run = this.#run
    if (!run) return true
    suspended.delete(run)
    if ((run.owner ??= this) !== this) this.#run = undefined
    return !!this.#run
  }
}

/** The identity to hand to TanStack's hook. A query that reads none of our collections keeps what it was given. */
export function useIdentity(prepared: unknown, given: Identity): Identified {
  const [running] = useState(() => new RunningQuery())
  const [, render] = useReducer((count: number) => count + 1, 0)
  useEffect(() => void (running.claim() || render()))
  const sources = sourceIdsOf(prepared)
  if (!sources) return given
  if (given.queryKey) return { queryKey: [...given.queryKey, sources] }
  const deps = given.deps && [...given.deps, sources]
  const builder = builderOf(prepared)
  if (!builder) return { deps }
  const run = running.follow(builder, sources, deps)
  // Options such as `getKey` are part of TanStack's own identity, which will do where there are no callbacks.
  const hasOptions = Object.keys(configOf(prepared)).some((name) => name !== 'query')
  if (hasOptions && !run.callbacks.length) return { deps }
  return {
    builder: run.builder,
    queryKey: run.queryKey,
    keepForRetry: (loading) => keepForRetry(run, loading),
  }
}
