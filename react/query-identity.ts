// TanStack keeps a query for as long as its key or its deps stay, and one with `.fn` parts for good.
// After a change of user that query still reads the old database, so the database joins its identity here.
import {
  BaseQueryBuilder,
  getPreparedLiveQueryIdentity,
  getPreparedLiveQuerySources,
  isCollection,
  prepareLiveQueryValue,
  UnhashableQueryIRError,
} from '@tanstack/react-db'
import { useState } from 'react'
import { isOurId } from '../src/collections/ids'
import { rootSourcesOf } from '../src/collections/internals'

/** What a hook was given to tell one query from the next. With neither, TanStack hashes the query. */
interface Identity {
  queryKey?: readonly unknown[]
  deps?: unknown[]
}

/**
 * The ids of the StreamDB collections that a query reads, also through other live queries. Other collections
 * do not count, since a callback may make a new one on every call.
 */
export function sourceIdsOf(query: unknown): string {
  try {
    const sources = getPreparedLiveQuerySources(
      prepareLiveQueryValue(query, undefined),
      () => undefined as never,
    )
    const ids = sources
      .filter(isCollection)
      .flatMap(rootSourcesOf)
      .map(({ id }) => id)
    return ids.filter(isOurId).join()
  } catch {
    // TanStack reports a broken query if it comes to build it.
    return ''
  }
}

function isHashable(query: unknown): boolean {
  try {
    getPreparedLiveQueryIdentity(prepareLiveQueryValue(query, undefined))
    return true
  } catch (thrown) {
    return !(thrown instanceof UnhashableQueryIRError)
  }
}

let mounts = 0

/** The given identity, extended while the query reads other collections than it did at first. */
export function useIdentity(query: unknown, given: Identity): Identity {
  const sources = sourceIdsOf(query)
  const [first] = useState(() => ({ sources, mount: ++mounts }))
  if (sources === first.sources) return given
  if (given.queryKey) return { ...given, queryKey: [...given.queryKey, sources] }
  if (given.deps) return { deps: [...given.deps, sources] }
  // Suspending hooks with equal keys share one result, so this key must be the hook's own.
  return isHashable(query) ? given : { queryKey: ['streamdb', first.mount, sources] }
}

/** The query and deps to hand to a hook that takes its key inside its first argument. */
export function useIdentified(query: unknown, givenDeps: unknown[] | undefined): [unknown, unknown[]?] {
  const givenKey = (query as Identity | null | undefined)?.queryKey
  const { queryKey, deps } = useIdentity(query, { queryKey: givenKey, deps: givenDeps })
  if (queryKey === givenKey) return [query, deps]
  // A callback may give a query or a whole config.
  const value = typeof query === 'function' ? prepareLiveQueryValue(query, undefined) : query
  const config = value instanceof BaseQueryBuilder ? { query: value } : (value as object)
  return [{ ...config, queryKey }, deps]
}
