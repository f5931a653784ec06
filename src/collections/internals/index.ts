// Every use of a TanStack DB internal is in this folder. Each says which fault or missing API it stands for, and
// test/collections/internals.test.ts fails on a version where one of them has changed.
export { errorOf, outliveErrors, showError } from './errors'
export { requireInternals } from './install'
export { allowLateRows, holdBack } from './late-rows'
export { mapCallbacks, mapSources, resultShapeOf, rootSourcesOf } from './live-queries'
export type { QueryCallback } from './live-queries'
export * from './paging'
export * from './state'
export {
  detachListeners,
  joinedTransaction,
  keepWhileQueried,
  loadWithoutSubscribers,
  onFirstUse,
  onWatcher,
} from './subscriptions'
export * from './transactions'
export type { RowCollection, SyncApi } from './types'
