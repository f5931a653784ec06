// How a document is laid out in rows, and the calls that change them.
import type { StandardSchemaV1 } from '@standard-schema/spec'
import type { Model } from '../protocol/definition'
import { isObject } from '../protocol/json'

/**
 * A document that has been edited is one head row and any number of update rows. A key is never used for other content,
 * so a merge that deletes the rows which it read can lose nothing.
 */
export interface DocumentRow {
  key: string
  /** The key of the row that the document belongs to. */
  parent: string
  /** A Yjs update in base64. The head has none. */
  update?: string
  /** The update is more than one edit, so it may be as large as a document. */
  merged?: true
  /** On the head: the `id` of the `Seed` that the document began with. */
  seed?: string
  /** On the head: the `id` of the first edit, which tells this document from others under the same key. */
  first?: string
}

export type UpdateRow = Pick<DocumentRow, 'key' | 'merged'> & { update: string }

/** One collection of documents. */
export interface Shape {
  model: Model
  parent: Model
  /** The parent's field that follows the text. */
  text: string | undefined
}

export interface EditArgs {
  /** The parent's. */
  key: string
  /** The key of the update's row. */
  id: string
  update: string
  /** The seed that the edit was made on. Absent if it was made before the document had loaded. */
  seed?: string
}

export interface TidyArgs {
  key: string
  /** The key of a merged row, if there is one. */
  id: string
  /** `some` merges rows once there are many, and with `all` a handler leaves one row with no deleted text. */
  merge?: 'some' | 'all'
}

export const editName = ({ model }: Shape): string => `${model.name}:edit`
export const tidyName = ({ model }: Pick<Shape, 'model'>): string => `${model.name}:tidy`

export const headKey = (parent: string): string => `head:${parent}`
export const seedKey = (parent: string): string => `seed:${parent}`

/** The name of the `Y.Text` that the parent's field follows. */
export const TEXT = 'text'

export const MOST_EDIT_BYTES = 1024 * 1024
export const MOST_DOCUMENT_BYTES = 4 * 1024 * 1024

/** What a row's base64 decodes to, at most. */
export const bytesOf = ({ update }: Pick<UpdateRow, 'update'>): number => (update.length / 4) * 3 - 2

export const hasUpdate = (row: DocumentRow | undefined): row is DocumentRow & UpdateRow =>
  row?.update !== undefined

const isRow = (row: unknown): row is DocumentRow =>
  isObject(row) && typeof row.parent === 'string' && typeof (row.update ?? row.seed) === 'string'

export const rowSchema: StandardSchemaV1<DocumentRow> = {
  '~standard': {
    version: 1,
    vendor: 'streamdb',
    validate: (value) => (isRow(value) ? { value } : { issues: [{ message: 'not a row of a document' }] }),
  },
}
