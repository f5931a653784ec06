export {
  useLiveInfiniteQuery,
  useLiveQuery,
  useLiveQueryEffect,
  useLiveSuspenseQuery,
} from '@tanstack/react-db'
export { useSyncStatus } from './use-sync-status'
