import { useEffect, useInsertionEffect, useMemo, useReducer } from 'react'
import type { DependencyList } from 'react'
import type { ActionDefinitions } from '../src/collections/actions'
import type { NoMutators } from '../src/db/types'
import type { createStreamDB, CreateStreamDBOptions, StateOptions, StreamStateDefinition } from '../src/index'
import type { Mutators } from '../src/protocol/mutators'
import { Lease } from './lease'
import { requireOneTanStackDB } from './one-copy'

/** The options of `useStreamDB`: those of `createStreamDB`, and `enabled`. */
export interface UseStreamDBOptions<
  State extends StateOptions = StreamStateDefinition,
  Actions extends ActionDefinitions = Record<string, never>,
  M extends Mutators = NoMutators,
> extends CreateStreamDBOptions<State, Actions, M> {
  /** `false` closes the database and returns `undefined`, as while nobody is signed in. */
  enabled?: boolean
}

/**
 * A database that lives as long as the component. It is there in the first render, is replaced in the render
 * in which `user` or `deps` change, and is closed on unmount. Put in `deps` whatever picks the stream.
 * Callbacks, headers and params are always those of the latest render, so they need not be in `deps`.
 * @param deps Whatever picks the stream.
 * @example
 * const db = useStreamDB({ streamOptions: { url }, state, user, storage: indexedDBStorage('todos') }, [url])
 */
export function useStreamDB<
  State extends StateOptions,
  Actions extends ActionDefinitions = Record<string, never>,
  M extends Mutators = NoMutators,
>(
  options: UseStreamDBOptions<State, Actions, M> & { enabled?: true },
  deps?: DependencyList,
): ReturnType<typeof createStreamDB<State, Actions, M>>
/** A database that lives as long as the component, or `undefined` while `enabled` is false. */
export function useStreamDB<
  State extends StateOptions,
  Actions extends ActionDefinitions = Record<string, never>,
  M extends Mutators = NoMutators,
>(
  options: UseStreamDBOptions<State, Actions, M>,
  deps?: DependencyList,
): ReturnType<typeof createStreamDB<State, Actions, M>> | undefined
export function useStreamDB(
  { enabled = true, ...options }: UseStreamDBOptions,
  deps: DependencyList = [],
): unknown {
  requireOneTanStackDB()
  // `renew` is the same for as long as the component lives, so it also stands for the component.
  const [generation, renew] = useReducer((count: number) => count + 1, 0)
  // A hot reload drops every memo, so edited options take effect.
  const lease = useMemo(
    () => (enabled ? Lease.for(options, deps) : undefined),
    // eslint-disable-next-line react-hooks/exhaustive-deps -- the caller's deps say when the options matter
    [enabled, generation, options.user ?? options.initialSnapshot?.user, ...deps],
  )
  // A hidden <Activity> keeps its state but ends its effects.
  if (lease?.expired) renew()

  // This runs before any child's effect can use the database.
  useInsertionEffect(() => lease?.commit(renew, options))
  useEffect(() => {
    const release = lease?.hold(renew)
    if (lease && !release) renew()
    return release
  }, [lease])
  return lease?.db
}
