export type {
  CollectionDefinition,
  CollectionOptions,
  StateOptions,
  StreamStateDefinition,
} from './protocol/definition'
export { isChangeEvent, isControlEvent } from './protocol/events'
export type {
  ChangeEvent,
  ChangeHeaders,
  ControlEvent,
  Operation,
  Row,
  StateEvent,
  Value,
} from './protocol/events'
export { MaterializedState } from './protocol/materialized-state'
export { createStateSchema } from './protocol/state-schema'
export type { CollectionEventHelpers, CollectionWithHelpers, StateSchema } from './protocol/state-schema'
export { StreamDBError } from './support/errors'
export type { StreamDBErrorCode } from './support/errors'
