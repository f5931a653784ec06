export type {
  CollectionDefinition,
  CollectionOptions,
  RowInput,
  StateOptions,
  StreamStateDefinition,
} from './protocol/definition'
export { isChangeEvent, isControlEvent } from './protocol/events'
export type {
  ChangeEvent,
  ChangeHeaders,
  ControlEvent,
  FieldEdit,
  Operation,
  Row,
  StateEvent,
  Value,
} from './protocol/events'
export { MaterializedState } from './protocol/materialized-state'
export { positionBetween } from './protocol/position'
export { createStateSchema } from './protocol/state-schema'
export type { CollectionEventHelpers, CollectionWithHelpers, StateSchema } from './protocol/state-schema'
export { defineMutators } from './protocol/mutators'
export type { Mutator, Mutators } from './protocol/mutators'
export type { WriteTransaction } from './protocol/transaction'
export { StreamDBError, WriteRefusedError } from './support/errors'
export type { StreamDBErrorCode } from './support/errors'
