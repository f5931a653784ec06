import { createCollection, prepareLiveQueryValue } from '@tanstack/react-db'
import type { Collection, CollectionConfig } from '@tanstack/react-db'
import { useMemo } from 'react'
import { resultShapeOf } from '../src/collections/internals'

type Empty = Collection<{ key: string }, string>

function createEmpty(singleResult: boolean): Empty {
  const config = {
    getKey: () => '',
    gcTime: 0,
    startSync: true,
    singleResult,
    sync: { sync: ({ markReady }: { markReady(): void }) => markReady() },
  }
  return createCollection(config as CollectionConfig<{ key: string }, string, never>)
}

/**
 * While `wanted`, a collection with no rows in the shape of the query's result. A hook that reads it
 * neither starts the database nor hears from it. A disabled query needs none.
 */
export function useStandIn(query: unknown, wanted: boolean): Empty | undefined {
  const shape = wanted ? resultShapeOf(prepareLiveQueryValue(query, undefined)) : undefined
  return useMemo(() => shape && createEmpty(shape === 'one'), [shape])
}
