import type { Model, StateOptions } from '../protocol/definition'
import type { StoreRef } from '../storage/adapter'
import type { Report } from '../support/errors'
import type { Host } from '../support/host'
import type { Remote } from '../transport/requests'
import type { Identity } from './identity'
import type { LocalState } from './local-state'
import type { CreateStreamDBOptions } from './types'

export type Settings = Omit<CreateStreamDBOptions<StateOptions>, 'actions' | 'mutators' | 'context'>

/** What all parts of one database share. None of it is replaced while the database lives. */
export interface Context {
  readonly host: Host
  readonly remote: Remote
  readonly settings: Settings
  readonly identity: Identity
  readonly models: readonly Model[]
  readonly local: LocalState
  readonly storage: StoreRef | undefined
  readonly report: Report
}
