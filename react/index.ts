'use client'

export { useLiveInfiniteQuery, useLiveQuery, useLiveQueryEffect, useLiveSuspenseQuery } from './live-queries'
export { usePacedMutations } from './use-paced-mutations'
export { useStreamDB } from './use-stream-db'
export type { UseStreamDBOptions } from './use-stream-db'
export { useSyncStatus } from './use-sync-status'
