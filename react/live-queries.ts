// TanStack's hooks with their own types. Each checks for a second TanStack DB and follows a change of database,
// and none reads rows on a server.
import * as tanstack from '@tanstack/react-db'
import { useMemo, useSyncExternalStore } from 'react'
import { errorOf } from '../src/collections/internals'
import { StreamDBError } from '../src/support/errors'
import { demandOneTanStackDB } from './one-copy'
import { sourceIdsOf, useIdentified, useIdentity } from './query-identity'

const never = () => () => {}

/** True on a server, and in the render that hydrates its HTML. The two must agree, whatever has loaded. */
function useIsServerPass(): boolean {
  return useSyncExternalStore(
    never,
    () => false,
    () => true,
  )
}

function asLoading<Result extends { data: unknown; isEnabled: boolean }>(result: Result): Result {
  if (!result.isEnabled) return result
  return {
    ...result,
    data: Array.isArray(result.data) ? [] : undefined,
    state: new Map(),
    status: 'loading',
    isLoading: true,
    isReady: false,
    isIdle: false,
    isError: false,
    isCleanedUp: false,
  }
}

/** A collection with no rows, in the shape of a query's result. Building the query does not start it. */
function emptyResultOf(query: unknown): unknown {
  const prepared = tanstack.prepareLiveQueryValue(query, undefined)
  const real = tanstack.resolveLiveQueryValue(prepared, { startSync: false })
  if (!real) return query
  const config = {
    getKey: () => '',
    gcTime: 0,
    singleResult: tanstack.isSingleResultCollection(real),
    sync: { sync: ({ markReady }: { markReady(): void }) => markReady() },
  }
  return tanstack.createCollection(config as tanstack.CollectionConfig<object, string, never>)
}

/** A query says only that a source failed. The source knows why. */
function refusalOf(query: unknown): StreamDBError | undefined {
  const sources = tanstack.getPreparedLiveQuerySources(tanstack.prepareLiveQueryValue(query, undefined))
  return sources.map((source) => errorOf(source as never)).find((error) => error instanceof StreamDBError)
}

/** The live rows of a collection or a query. Mounting it starts the sync. On a server it is loading. */
export const useLiveQuery = function useLiveQuery(query: never, deps: never) {
  demandOneTanStackDB()
  const result = tanstack.useLiveQuery(...(useIdentified(query, deps) as [never, never]))
  return useIsServerPass() ? asLoading(result) : result
} as typeof tanstack.useLiveQuery

/** Suspends until the rows can be shown, and throws if the first load is refused. On a server it has no rows. */
export const useLiveSuspenseQuery = function useLiveSuspenseQuery(query: never, deps: never) {
  demandOneTanStackDB()
  // Suspending would start the database on the server, and React warns of a boundary that a server left open.
  const isServerPass = useIsServerPass()
  const [identified, ownDeps] = useIdentified(query, deps)
  const source = useMemo(
    () => (isServerPass ? emptyResultOf(query) : identified),
    [isServerPass, query, identified],
  )
  try {
    return tanstack.useLiveSuspenseQuery(source as never, ownDeps as never)
  } catch (thrown) {
    throw (thrown instanceof Error && refusalOf(query)) || thrown
  }
} as typeof tanstack.useLiveSuspenseQuery

type InfiniteConfig = Parameters<typeof tanstack.useLiveInfiniteQuery>[1]

/** The live rows of an ordered query, a page at a time. On a server it is loading. */
export const useLiveInfiniteQuery = function useLiveInfiniteQuery(
  query: never,
  config: InfiniteConfig,
  givenDeps?: unknown[],
) {
  demandOneTanStackDB()
  const { queryKey, deps } = useIdentity(query, { queryKey: config.queryKey, deps: givenDeps })
  const result = tanstack.useLiveInfiniteQuery(query, { ...config, queryKey }, deps)
  if (!useIsServerPass()) return result
  const pageParams = result.pageParams.slice(0, 1)
  return { ...asLoading(result), pages: [[]], pageParams, hasNextPage: false, error: undefined }
} as typeof tanstack.useLiveInfiniteQuery

/** Calls back as rows enter, change in and leave a query, with no render. */
export const useLiveQueryEffect: typeof tanstack.useLiveQueryEffect = function useLiveQueryEffect(
  config,
  deps = [],
) {
  demandOneTanStackDB()
  tanstack.useLiveQueryEffect(config, [...deps, sourceIdsOf(config.query)])
}

/** Debounced, throttled or queued TanStack transactions. Like actions, they bypass the outbox. */
export const usePacedMutations: typeof tanstack.usePacedMutations = function usePacedMutations(config) {
  demandOneTanStackDB()
  return tanstack.usePacedMutations(config)
}
