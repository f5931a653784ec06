// TanStack's hooks with their own types. Each checks for a second TanStack DB and follows a change of database,
// and none reads the database on a server.
import * as tanstack from '@tanstack/react-db'
import { useMemo, useRef } from 'react'
import { isOurId } from '../src/collections/ids'
import { errorOf, rootSourcesOf } from '../src/collections/internals'
import type { RowCollection } from '../src/collections/internals'
import { withheld } from '../src/db/initial-snapshot'
import { StreamDBError } from '../src/support/errors'
import { requireOneTanStackDB } from './one-copy'
import { builderOf, configOf, prepare, sourceIdsOf, sourcesOf } from './prepared-query'
import { useIdentity } from './query-identity'
import type { Identified, Identity } from './query-identity'
import { useIsServerPass } from './server-pass'
import { onInitialRows, useNoRows } from './stand-in'

/** What TanStack's hook is to be given in this render. */
interface Plan extends Omit<Identified, 'builder'> {
  /** In place of the query that we were given. */
  config?: { query: unknown }
  /** In place of the query that we were given, on a server. */
  standIn?: RowCollection
  /** The stand-in has no rows, since the server has none. */
  isLoading: boolean
  /** The collection that we were given, where TanStack's hook gets something else. */
  collection: unknown
  /** Which of our collections it reads. */
  sources: string
  /** It reads the rows of `initialSnapshot`, which the database has too. */
  isInitial: boolean
}

/** An on-demand collection is ready with no rows, where a query on it is loading until it has them. */
function asQueryIfOnDemand(prepared: unknown): unknown {
  const isOnDemand =
    tanstack.isCollection(prepared) && isOurId(prepared.id) && prepared.config?.syncMode === 'on-demand'
  return isOnDemand ? new tanstack.Query().from({ row: prepared }) : prepared
}

function usePlan(query: unknown, given: Identity): Plan {
  requireOneTanStackDB()
  const prepared = prepare(query)
  const isServerPass = useIsServerPass()
  const initial = isServerPass ? onInitialRows(prepared) : undefined
  const noRows = useNoRows(prepared, isServerPass && !initial)
  const wanted = initial ?? asQueryIfOnDemand(prepared)
  const { builder = builderOf(wanted), queryKey, deps, keepForRetry } = useIdentity(wanted, given)
  const isSwapped = !!noRows || wanted !== prepared
  const plan = {
    keepForRetry,
    isLoading: !!noRows,
    isInitial: !!initial && !sourcesOf(prepared).some((source) => withheld.has(source)),
    sources: sourceIdsOf(prepared),
    collection: isSwapped && tanstack.isCollection(prepared) ? prepared : undefined,
  }
  const standIn = noRows ?? (tanstack.isCollection(initial) ? (initial as RowCollection) : undefined)
  if (standIn) return { ...plan, standIn }
  const isReplaced = builder && (isSwapped || queryKey !== given.queryKey)
  return { ...plan, queryKey, deps, config: isReplaced ? { ...configOf(wanted), query: builder } : undefined }
}

/** The rows that hydrated the page stay until the first live result, which a lazy collection has to load. */
function useWithoutBlink<Result extends { status: string }>(result: Result, plan: Plan): Result {
  const hydrated = useRef<{ result: Result; sources: string }>(undefined)
  if (plan.isInitial) hydrated.current = { result, sources: plan.sources }
  else if (result.status !== 'loading' || hydrated.current?.sources !== plan.sources)
    hydrated.current = undefined
  return hydrated.current?.result ?? result
}

/** For the hooks that take a key inside their first argument. */
function useArguments(query: unknown, givenDeps: unknown[] | undefined): [[never, never], Plan] {
  const { queryKey: givenKey, client } = (query ?? {}) as Identity & { client?: unknown }
  const plan = usePlan(query, { queryKey: givenKey, deps: givenDeps })
  const { standIn, config, queryKey, deps } = plan
  return [[standIn ?? (config ? { ...config, client, queryKey } : query), deps] as [never, never], plan]
}

/** The result with these fields. A spread would build its lazy `state` at every change. */
function useAmended<Result extends object>(result: Result, { collection, isLoading }: Plan): Result {
  return useMemo(() => {
    const { data } = result as { data?: unknown }
    const fields = {
      ...(!!collection && { collection }),
      ...(isLoading && loadingFields(data)),
    }
    if (!Object.keys(fields).length) return result
    const descriptors = {
      ...Object.getOwnPropertyDescriptors(result),
      ...Object.getOwnPropertyDescriptors(fields),
    }
    return Object.defineProperties({}, descriptors) as Result
  }, [result, collection, isLoading])
}

const loadingFields = (data: unknown): object => ({
  data: Array.isArray(data) ? [] : undefined,
  state: new Map(),
  status: 'loading',
  isLoading: true,
  isReady: false,
})

/** TanStack may say only that a query failed. Its source knows why. */
const refusalOf = (query: unknown): unknown =>
  sourcesOf(prepare(query))
    .flatMap(rootSourcesOf)
    .map(errorOf)
    .find((error) => error instanceof StreamDBError)

/** The live rows of a collection or a query. Mounting it starts the sync. On a server it is loading. */
export const useLiveQuery = function useLiveQuery(query: never, deps: never) {
  const [args, plan] = useArguments(query, deps)
  return useWithoutBlink(useAmended(tanstack.useLiveQuery(...args), plan), plan)
} as typeof tanstack.useLiveQuery

/** Suspends until the rows can be shown, and throws if the first load is refused. On a server it has no rows. */
export const useLiveSuspenseQuery = function useLiveSuspenseQuery(query: never, deps: never) {
  // Suspending would start the database on the server, and React warns of a boundary that a server left open.
  const [args, { collection, keepForRetry }] = useArguments(query, deps)
  try {
    const result = tanstack.useLiveSuspenseQuery(...args)
    return collection ? { ...result, collection } : result
  } catch (thrown) {
    if (thrown instanceof Promise) keepForRetry?.(thrown)
    throw (thrown instanceof Error && refusalOf(query)) || thrown
  }
} as typeof tanstack.useLiveSuspenseQuery

type InfiniteConfig = Parameters<typeof tanstack.useLiveInfiniteQuery>[1]

/** The live rows of an ordered query, a page at a time. On a server it is loading. */
export const useLiveInfiniteQuery = function useLiveInfiniteQuery(
  query: never,
  options: InfiniteConfig,
  givenDeps?: unknown[],
) {
  const plan = usePlan(query, { queryKey: options.queryKey, deps: givenDeps })
  const { standIn, config, queryKey, deps } = plan
  const noRows = (q: tanstack.InitialQueryBuilder) => q.from({ row: standIn! }).orderBy(({ row }) => row.key)
  const chosen = standIn ? noRows : config ? () => config.query : query
  const result = useAmended(
    tanstack.useLiveInfiniteQuery(chosen as never, { ...options, queryKey }, deps),
    plan,
  )
  const shown = useWithoutBlink(result, plan)
  if (!plan.isLoading) return shown
  return {
    ...result,
    pages: [[]],
    pageParams: result.pageParams.slice(0, 1),
    hasNextPage: false,
    error: undefined,
  }
} as typeof tanstack.useLiveInfiniteQuery

/** Calls back as rows enter, change in and leave a query, with no render. */
export const useLiveQueryEffect: typeof tanstack.useLiveQueryEffect = function useLiveQueryEffect(
  config,
  deps = [],
) {
  requireOneTanStackDB()
  tanstack.useLiveQueryEffect(config, [...deps, sourceIdsOf(prepare(config.query))])
}
