export type { ReadTransaction } from './read-rows'
export type { AccessRules } from './scopes/types'
export type { Log } from '../log/types'
export { WriteRefusedError } from '../support/errors'
export { createSyncHandler } from './handler'
export type { Limits } from './limits'
export type {
  Access,
  CommittedWrite,
  HistoryEntry,
  RowChange,
  Snapshot,
  SyncHandler,
  SyncHandlerOptions,
} from './types'
