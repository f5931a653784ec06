// Missing API: what a live query is made of.
import { BaseQueryBuilder, IR, isCollection, isSingleResultCollection } from '@tanstack/db'
import type { RowCollection, SyncApi } from './types'

/** The object that compiles and runs one live query. */
export interface QueryRunner {
  getSourceCollections(): RowCollection[]
  /** With `true`, the query publishes nothing until then. */
  trackOrderedLoadPromise(until: Promise<void>, holdsPublication: boolean): void
  /** Its `isLoadingSubset` is true until then. */
  trackSubsetLoadPromise(until: Promise<void>): void
  getConfig(this: QueryRunner): { sync: { sync: (api: SyncApi) => unknown } }
}

export function runnerOf(collection: { config: { utils?: unknown } }): QueryRunner | undefined {
  const utils = (collection.config.utils ?? {}) as Record<symbol, { getBuilder?(): QueryRunner } | undefined>
  const key = Object.getOwnPropertySymbols(utils).find(
    ({ description }) => description === 'liveQueryInternal',
  )
  return key && utils[key]?.getBuilder?.()
}

/** The collections that a live query reads in the end. Any other collection is its own source. */
export function rootSourcesOf(collection: RowCollection): RowCollection[] {
  return runnerOf(collection)?.getSourceCollections().flatMap(rootSourcesOf) ?? [collection]
}

/** How many rows a prepared query, config or collection gives, found without building it. Nothing if disabled. */
export function resultShapeOf(prepared: unknown): 'one' | 'many' | undefined {
  if (!prepared) return undefined
  if (isCollection(prepared)) return isSingleResultCollection(prepared) ? 'one' : 'many'
  if (prepared instanceof BaseQueryBuilder) return prepared._getQuery().singleResult ? 'one' : 'many'
  return resultShapeOf((prepared as { query?: unknown }).query)
}

/**
 * A copy of a query in which `replace` has swapped some parts, also inside subqueries. It is told the name of the field
 * that holds each part, and returns the part itself to have it searched.
 */
function rewrite(
  query: BaseQueryBuilder,
  replace: (part: unknown, field: string) => unknown,
): BaseQueryBuilder {
  function visit(part: unknown, field: string): unknown {
    const replaced = replace(part, field)
    if (replaced !== part || !part || typeof part !== 'object') return replaced
    // These hold the app's own objects, and no query.
    if (isCollection(part) || part instanceof IR.Value || part instanceof IR.DescriptorRef) return part
    const changed = Object.entries(part).flatMap(([name, child]) => {
      const next = visit(child, name)
      return Object.is(next, child) ? [] : [[name, next] as const]
    })
    return changed.length ? Object.assign(copyOf(part), Object.fromEntries(changed)) : part
  }
  return new BaseQueryBuilder(visit(query._getQuery(), '') as IR.QueryIR)
}

function copyOf(part: object): object {
  if (Array.isArray(part)) return [...(part as unknown[])]
  // These two have private fields.
  if (part instanceof IR.QueryRef) return new IR.QueryRef(part.query, part.alias, part.bindingId)
  if (part instanceof IR.CollectionRef)
    return new IR.CollectionRef(part.collection, part.alias, part.bindingId)
  return Object.create(
    Object.getPrototypeOf(part) as object,
    Object.getOwnPropertyDescriptors(part),
  ) as object
}

export type QueryCallback = (input: unknown) => unknown

/** Replaces each `.fn` callback of a query. One that is replaced by nothing is left out. */
export function mapCallbacks(
  query: BaseQueryBuilder,
  map: (callback: QueryCallback) => QueryCallback | undefined,
): BaseQueryBuilder {
  return rewrite(query, (part, field) => {
    if (field === 'fnSelect' && typeof part === 'function') return map(part as QueryCallback)
    const isList = (field === 'fnWhere' || field === 'fnHaving') && Array.isArray(part)
    return isList ? (part as QueryCallback[]).flatMap((callback) => map(callback) ?? []) : part
  })
}

/** Replaces each collection that a query reads. */
export function mapSources(
  query: BaseQueryBuilder,
  map: (source: RowCollection) => unknown,
): BaseQueryBuilder {
  return rewrite(query, (part) => (isCollection(part) ? map(part as RowCollection) : part))
}
