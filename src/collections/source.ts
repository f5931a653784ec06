import type { CollectionConfig } from '@tanstack/db'
import type { Fields } from '../protocol/json'

export type Matcher = (row: Fields, key: string) => boolean
/** A key with its row, or with nothing if the row is gone. */
export type KeyedRow = [key: string, row: Fields | undefined]

/** The rows that a collection mirrors. A row object is replaced when it changes, never altered. */
export interface RowSource {
  row(key: string): Fields | undefined
  forEachRow(visit: (row: Fields, key: string) => void): void
}

export type FeedConfig = Omit<CollectionConfig<Fields, string>, 'sync' | 'schema'> & { schema?: unknown }
