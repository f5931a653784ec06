// A hook takes a collection, a query, a config that holds one, or a function that gives any of these.
import {
  BaseQueryBuilder,
  getPreparedLiveQuerySources,
  isCollection,
  prepareLiveQueryValue,
} from '@tanstack/react-db'
import { isOurId } from '../src/collections/ids'
import { rootSourcesOf } from '../src/collections/internals'
import type { RowCollection } from '../src/collections/internals'

/** Calls the functions in what a hook was given. It gives nothing for one that throws, which TanStack reports. */
export function prepare(query: unknown): unknown {
  try {
    return prepareLiveQueryValue(query, undefined)
  } catch {
    return undefined
  }
}

export function builderOf(prepared: unknown): BaseQueryBuilder | undefined {
  const query = (prepared as { query?: unknown } | null | undefined)?.query
  return [prepared, query].find((part) => part instanceof BaseQueryBuilder)
}

/** The options beside the query, if it came in a config. */
export const configOf = (prepared: unknown): object =>
  prepared instanceof BaseQueryBuilder ? {} : (prepared as object)

export const sourcesOf = (prepared: unknown): RowCollection[] =>
  getPreparedLiveQuerySources(prepared, () => undefined as never).filter(isCollection) as RowCollection[]

/**
 * The ids of the StreamDB collections that a query reads, also through other live queries. Other collections
 * do not count, since a callback may make a new one on every call.
 */
export const sourceIdsOf = (prepared: unknown): string =>
  sourcesOf(prepared)
    .flatMap(rootSourcesOf)
    .map(({ id }) => id)
    .filter(isOurId)
    .join()
