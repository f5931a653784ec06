export * from './schema'

export { createStreamDB } from './db/database'
export { deleteStore, listStores } from './db/stores'
export { getStreamDBCollectionId } from './collections/ids'
export { indexedDBStorage } from './storage/indexeddb'

export type { ActionDefinition, ActionMap } from './collections/actions'
export type { SyncStatus } from './db/status'
export type { StoreInfo } from './db/stores'
export type {
  ActionFactory,
  AnyStreamDB,
  CreateStreamDBOptions,
  Inspection,
  OutboxRow,
  RowOf,
  StreamDB,
  StreamDBMethods,
  StreamDBUtils,
  StreamDBWithActions,
} from './db/types'
export type { Write } from './outbox/promises'
export type { OutgoingWrite, SendResult } from './outbox/methods/app-send'
export type { StorageAdapter, Store, StoreTransaction } from './storage/adapter'

// What `@durable-streams/state/db` passes on from TanStack DB.
export type { Collection, SyncConfig } from '@tanstack/db'
export {
  and,
  avg,
  coalesce,
  concat,
  count,
  createCollection,
  createLiveQueryCollection,
  createOptimisticAction,
  createTransaction,
  deepEquals,
  eq,
  gt,
  gte,
  ilike,
  inArray,
  isNull,
  isUndefined,
  like,
  localOnlyCollectionOptions,
  lt,
  lte,
  max,
  min,
  not,
  or,
  queryOnce,
  sum,
  toArray,
} from '@tanstack/db'
