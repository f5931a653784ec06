// The stored format. docs/stored-format.md describes it; test/fixtures holds stores that must always open.
import type { Mark, Point } from '../protocol/delta'
import type { Run } from '../protocol/run-set'
import { StreamDBError } from '../support/errors'
import { newerFormat } from './adapter'
import type { StoreTransaction } from './adapter'
import { upgradeHead } from './earlier/head'
import type { EarlierHead, EarlierProducers } from './earlier/head'

export const FORMAT = 3

/** How the stored rows were folded. A tab that would fold them otherwise cannot use them. */
export interface Variant {
  version: string | number | undefined
  merged: readonly string[]
}

/** The whole state at `position`: its runs, if it has any, and the pages under the keys `page/<id>/`. */
export interface Base {
  id: string
  position: number
  pages: number
  bytes: number
  runs?: Run[]
}

export interface StoredRows {
  variant: Variant
  mark: Mark
  base: Base
  logBytes: number
  /** The log reaches back to this position, if that is before the base. */
  logFrom?: number
  /** Since `time`, the store has had the text of rows that a handler deleted, the last of them at `position`. */
  deleted?: { time: number; position: number }
}

export interface Head {
  format: typeof FORMAT
  /** Random. A tab that finds another than it last saw knows that the store was cleared. */
  id: string
  /** The number of the latest `journal/` record. A tab reads the records after the one that it last saw. */
  revision: number
  /** Whose rows and writes these are. The first database that knows its user sets it. */
  user?: string
  /** Counts the sign-outs that kept the store. A tab that has seen a lower count must not write its rows back. */
  signOuts?: number
  rows?: StoredRows
  /**
   * Every confirmed write that has left the store lies before this, and the last one left at `time`. A tab that still has
   * such a write shows it until its rows get here.
   */
  retiredAt?: Point & { time: number }
  /** Set in a store that was migrated, whose older write records are read with it. */
  earlier?: EarlierProducers
}

export const newHead = (id: string): Head => ({ format: FORMAT, id, revision: 0 })

export const bytesIn = (head: Head | undefined): number =>
  head?.rows ? head.rows.base.bytes + head.rows.logBytes : 0

export const HEAD = 'head'
export const writeKey = (id: string): string => `write/${id}`
export const marksKey = (id: string): string => `marks/${id}`
export const pad = (count: number): string => String(count).padStart(16, '0')
/** Every key that starts with `prefix`. */
export const under = (prefix: string): [from: string, to: string] => [prefix, `${prefix}~`]

/** FNV-1a, in two lanes for speed. It is there to notice damage, not tampering. */
function checksum(text: string, start: number): string {
  let even = 0x811c9dc5 | 0
  let odd = text.length - start
  const { length } = text
  for (let index = start; index < length; index += 2) {
    even = Math.imul(even ^ text.charCodeAt(index), 0x01000193)
    odd = Math.imul(odd ^ (index + 1 < length ? text.charCodeAt(index + 1) : 0), 0x01000193)
  }
  return ((even ^ Math.imul(odd, 31)) >>> 0).toString(16).padStart(8, '0')
}

export const damaged = (what: string): StreamDBError =>
  new StreamDBError('storage-damaged', `A stored ${what} is damaged.`)

/** Every value is a checksum of eight hex digits, then JSON. */
export function seal(value: unknown): string {
  const json = JSON.stringify(value)
  return checksum(json, 0) + json
}

/** Returns nothing for a missing or damaged value. */
export function unseal<T>(text: unknown): T | undefined {
  const intact = typeof text === 'string' && text.length > 8 && text.startsWith(checksum(text, 8))
  return intact ? (JSON.parse(text.slice(8)) as T) : undefined
}

export async function readHead(tx: StoreTransaction): Promise<{ head?: Head; text?: string }> {
  const text = await tx.get(HEAD)
  // Checked before the checksum, which a later format may compute in another way.
  if (Number(/"format":(\d+)/.exec(String(text))?.[1]) > FORMAT) throw newerFormat()
  const head = unseal<Head | EarlierHead<StoredRows>>(text)
  if (!head || head.format === FORMAT) return { head, text }
  return { head: { format: FORMAT, ...upgradeHead(head) }, text }
}
