// What a query reads on a server, and in the render that hydrates its HTML. A hook that reads a stand-in neither
// starts the database nor hears from it.
import { createCollection, isCollection } from '@tanstack/react-db'
import type { CollectionConfig } from '@tanstack/react-db'
import { useMemo } from 'react'
import { initialRowsOf } from '../src/collections/initial-rows'
import { mapSources, resultShapeOf, RowIndex } from '../src/collections/internals'
import type { RowCollection, SyncApi } from '../src/collections/internals'
import type { Fields } from '../src/protocol/json'
import { builderOf, configOf, sourcesOf } from './prepared-query'

function createFixed(rows: Fields[], options: object): RowCollection {
  const sync = ({ begin, write, commit, markReady }: SyncApi): void => {
    begin()
    for (const value of rows) write({ type: 'insert', value })
    void commit()
    markReady()
  }
  const indexes = { autoIndex: 'eager', defaultIndexType: RowIndex }
  const config = { getKey: () => '', ...options, ...indexes, gcTime: 0, startSync: true, sync: { sync } }
  return createCollection(config as CollectionConfig<Fields, string, never>) as RowCollection
}

const snapshots = new WeakMap<RowCollection, RowCollection>()

function snapshotOf(source: RowCollection): RowCollection {
  const options = { id: `${source.id}#initial`, getKey: source.config.getKey }
  const snapshot = snapshots.get(source) ?? createFixed(initialRowsOf(source) ?? [], options)
  snapshots.set(source, snapshot)
  return snapshot
}

/** The query on the rows of `initialSnapshot`, if all that it reads have them. */
export function onInitialRows(prepared: unknown): unknown {
  const sources = sourcesOf(prepared)
  if (!sources.length || !sources.every(initialRowsOf)) return undefined
  if (isCollection(prepared)) return snapshotOf(prepared as RowCollection)
  const builder = builderOf(prepared)
  return builder && { ...configOf(prepared), query: mapSources(builder, snapshotOf) }
}

/** While `wanted`, a collection with no rows in the shape of the query's result. A disabled query needs none. */
export function useNoRows(prepared: unknown, wanted: boolean): RowCollection | undefined {
  const shape = wanted ? resultShapeOf(prepared) : undefined
  return useMemo(() => shape && createFixed([], { singleResult: shape === 'one' }), [shape])
}
