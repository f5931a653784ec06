// What a write needs of the rows that it meets on the stream. docs/wire-format.md is the reference.
//
// A stream server takes every append, so two users can each append an insert of one key. The first event of such a write
// says what it requires. Every reader tests that at the same place in the stream, and if it does not hold, the write is
// void: none of its events changes a row. Its writer reads the same verdict, and keeps the write as failed.
import { isObject, jsonEqual } from './json'
import type { Fields } from './json'

/** A row as it must be, with `null` for none. */
export type RequiredRow = [type: string, key: string, value: Fields | null]

export type Requirements = {
  rows?: RequiredRow[]
  /** The txids of writes that it builds on, which must not be void. */
  writes?: string[]
  /** How often the app has retried the write. It tells a new verdict from the one that the app has answered. */
  round?: number
}

/** What the fold keeps under the txid of a void write. */
export type Verdict = { round: number }

const isRequiredRow = (row: unknown): boolean =>
  Array.isArray(row) && typeof row[0] === 'string' && typeof row[1] === 'string'

/** The requirements in an event's headers, if it has well-formed ones. */
export function requirementsIn(headers: { requires?: unknown } | undefined): Requirements | undefined {
  const requires = headers?.requires
  if (!isObject(requires)) return undefined
  const { rows = [], writes = [] } = requires
  return Array.isArray(rows) && rows.every(isRequiredRow) && Array.isArray(writes) ? requires : undefined
}

export const areMet = (
  { rows = [], writes = [] }: Requirements,
  rowAt: (type: string, key: string) => unknown,
  isVoid: (txid: string) => boolean,
): boolean =>
  !writes.some(isVoid) && rows.every(([type, key, row]) => jsonEqual(rowAt(type, key) ?? null, row))

interface RequiringEvent {
  type: string
  key: string
  headers: { operation: string; requires?: Requirements }
}

/** An insert needs its key to be free, and an undo's delete needs the row as its writer saw it. */
export const requiredBy = ({ type, key, headers }: RequiringEvent): RequiredRow[] =>
  headers.operation === 'insert' ? [[type, key, null]] : (headers.requires?.rows ?? [])
