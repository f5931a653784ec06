'use client'

export {
  useLiveInfiniteQuery,
  useLiveQuery,
  useLiveQueryEffect,
  useLiveSuspenseQuery,
  usePacedMutations,
} from './live-queries'
export { useStreamDB } from './use-stream-db'
export type { UseStreamDBOptions } from './use-stream-db'
export { useSyncStatus } from './use-sync-status'
