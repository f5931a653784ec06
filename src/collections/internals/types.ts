import type { Collection, SyncConfig } from '@tanstack/db'
import type { Fields } from '../../protocol/json'

export type RowCollection = Collection<Fields, string>
export type SyncApi = Parameters<SyncConfig<Fields, string>['sync']>[0]
