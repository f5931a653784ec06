// TanStack's hooks with their own types. Each checks for a second TanStack DB and follows a change of database,
// and none reads rows on a server.
import * as tanstack from '@tanstack/react-db'
import { errorOf } from '../src/collections/internals'
import { StreamDBError } from '../src/support/errors'
import { requireOneTanStackDB } from './one-copy'
import { sourceIdsOf, useIdentified, useIdentity } from './query-identity'
import { useIsServerPass } from './server-pass'
import { useStandIn } from './stand-in'

function asLoading<Result extends { data: unknown }>(result: Result): Result {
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

/** What to hand to TanStack's hook, and whether that is a stand-in for the query. */
function useArguments(query: unknown, deps: unknown[] | undefined): [[never, never], boolean] {
  const standIn = useStandIn(query, useIsServerPass())
  const identified = useIdentified(query, deps)
  return [(standIn ? [standIn] : identified) as [never, never], !!standIn]
}

/** A query says only that a source failed. The source knows why. */
function refusalOf(query: unknown): StreamDBError | undefined {
  const sources = tanstack.getPreparedLiveQuerySources(tanstack.prepareLiveQueryValue(query, undefined))
  return sources.map((source) => errorOf(source as never)).find((error) => error instanceof StreamDBError)
}

/** The live rows of a collection or a query. Mounting it starts the sync. On a server it is loading. */
export const useLiveQuery = function useLiveQuery(query: never, deps: never) {
  requireOneTanStackDB()
  const [args, isStandIn] = useArguments(query, deps)
  const result = tanstack.useLiveQuery(...args)
  if (!isStandIn) return result
  return { ...asLoading(result), ...(tanstack.isCollection(query) && { collection: query }) }
} as typeof tanstack.useLiveQuery

/** Suspends until the rows can be shown, and throws if the first load is refused. On a server it has no rows. */
export const useLiveSuspenseQuery = function useLiveSuspenseQuery(query: never, deps: never) {
  requireOneTanStackDB()
  // Suspending would start the database on the server, and React warns of a boundary that a server left open.
  const [args] = useArguments(query, deps)
  try {
    return tanstack.useLiveSuspenseQuery(...args)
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
  requireOneTanStackDB()
  const { queryKey, deps } = useIdentity(query, { queryKey: config.queryKey, deps: givenDeps })
  const standIn = useStandIn(query, useIsServerPass())
  const noRows = (q: tanstack.InitialQueryBuilder) => q.from({ row: standIn! }).orderBy(({ row }) => row.key)
  const result = tanstack.useLiveInfiniteQuery(
    standIn ? noRows : query,
    { ...config, queryKey: standIn ? undefined : queryKey },
    standIn ? undefined : deps,
  )
  if (!standIn) return result
  const pageParams = result.pageParams.slice(0, 1)
  return { ...asLoading(result), pages: [[]], pageParams, hasNextPage: false, error: undefined }
} as typeof tanstack.useLiveInfiniteQuery

/** Calls back as rows enter, change in and leave a query, with no render. */
export const useLiveQueryEffect: typeof tanstack.useLiveQueryEffect = function useLiveQueryEffect(
  config,
  deps = [],
) {
  requireOneTanStackDB()
  tanstack.useLiveQueryEffect(config, [...deps, sourceIdsOf(config.query)])
}

/** Debounced, throttled or queued TanStack transactions. Like actions, they bypass the outbox. */
export const usePacedMutations: typeof tanstack.usePacedMutations = function usePacedMutations(config) {
  requireOneTanStackDB()
  return tanstack.usePacedMutations(config)
}
