import { getOrAdd } from '../support/maps'
import { START } from './events'
import type { Sample } from './events'
import type { Fields } from './json'
import { isBefore } from './offsets'
import type { Receipt } from './receipts'
import type { RunSet } from './run-set'

/** The state of one key. Its meaning never changes. */
export interface Entry {
  key: string
  seq: number
  firstSeq: number
  /** The row as on the wire. Absent for a deleted row. */
  value: Fields | undefined
  /** Caches the row as collections show it: `null` if it fails the schema. */
  row: Fields | null | undefined
}

export type Tables = Map<string, Map<string, Entry>>

/** How far one reading of the stream has come, and what is known there. */
export interface Mark {
  /** Names one reading of the stream from its start or a snapshot. A rebuild takes a higher number. */
  lineage: number
  /** Messages folded in this lineage. */
  position: number
  offset: string
  /** This lineage has been caught up at least once. */
  complete: boolean
  closed: boolean
  /** The stream was found missing or changed, so whatever is at its URL now is another stream. */
  gone: boolean
  syncedAt?: number
  /** The rows were folded by a release that did not apply `edits`, and should be fetched again. */
  outdated?: boolean
  /** Of the last message before this mark. */
  fingerprint?: string
  sample?: Sample
  /** A handler's digest of its name for the stream. */
  stream?: string
  /** The `requestHash` of the tab that read it. See other-stream.ts. */
  request?: number
  /** The latest lineage in which a new request was found to lead to another stream than the rows had been of. */
  pickedAt?: number
  /** This lineage began with a snapshot, or after lost history, and knows no txid from before this offset. */
  skippedTo?: string
  /** The stream was found replaced: the offsets of lineages below this one are another stream's. */
  replacedAt?: number
  /** The server refused an offset of a lineage below this one, so those may be another stream's. */
  refusedAt?: number
  /** The fingerprint of the stream's first message, if this lineage has read that. */
  first?: string
  /** That of the stream which this one replaced, or empty if it was not known. */
  formerFirst?: string
}

/** An offset, with the lineage that says which stream it is of. */
export type Point = Pick<Mark, 'lineage' | 'offset' | 'replacedAt' | 'first' | 'formerFirst'>

/** A first message names its stream, unless the one before may have begun alike, as with seed data. */
const nameOf = ({ first, formerFirst }: Point): string | undefined =>
  formerFirst === '' || formerFirst === first ? undefined : first

/**
 * Lineages follow the clock. A tab that opens after that was set back, and cannot read the store, takes a low one, which
 * would pass for a deleted stream's. Two readings that began with the same message overrule that.
 */
export const isSameStream = (a: Point, b: Point): boolean => !!nameOf(a) && nameOf(a) === nameOf(b)

export function pointOf(point: Point): Point {
  const { lineage, offset, replacedAt } = point
  const first = nameOf(point)
  return { lineage, offset, ...(replacedAt && { replacedAt }), ...(first && { first }) }
}

/** Whether `a` is on a stream that has taken the place of the one that `b` is on. */
export const replaced = (a: Point, b: Point): boolean =>
  (a.replacedAt ?? 0) > b.lineage && !isSameStream(a, b)

/** Whether the rows at `mark` are of a stream that was deleted before the reading of `point` began. */
const isOutlived = (mark: Mark, point: Point): boolean =>
  replaced(point, mark) || (mark.gone && beganAfter(point, mark))

/** Whether rows at `mark` show all that the stream held at `point`, or have left that stream behind. */
export const covers = (mark: Mark, point: Point): boolean =>
  mark.complete &&
  (replaced(mark, point) || !(isOutlived(mark, point) || isBefore(mark.offset, point.offset)))

/** Of an `initialSnapshot`, until the store has been read. It is below any other. */
export const SNAPSHOT_LINEAGE = 1

export const ORIGIN: Mark = {
  lineage: 0,
  position: 0,
  offset: START,
  complete: false,
  closed: false,
  gone: false,
}

/** What a pending write of this device did to a row that someone else had just changed. Its undo needs that. */
export interface Race {
  txid: string
  type: string
  key: string
  before: Fields | undefined
  after: Fields | undefined
}

/** What some messages say about writes, beside their rows. */
export interface Evidence {
  txids: string[]
  /** By writer. */
  receipts: Map<string, Receipt>
  /** Of a checkpoint, which keeps only the latest writers: it may lack receipts from before this offset. */
  forgottenTo?: string
  races?: Race[]
}

/**
 * The state at `mark` of every key that changed since position `from`. Applied at any position
 * between the two, it gives the same rows: so tabs that batched differently can share deltas.
 */
export interface Delta extends Evidence {
  from: number
  mark: Mark
  /** It is the whole state, not only what changed. */
  whole: boolean
  /** Of a whole delta with lazy collections: the stored rows that `tables` lies over. */
  stored?: RunSet
  tables: Tables
}

export function emptyDelta(mark: Mark, whole = false): Delta {
  return { from: mark.position, mark, whole, tables: new Map(), txids: [], receipts: new Map() }
}

/** A deleted row needs an entry only where there are rows beneath the delta for it to hide. */
export const keepsDeleted = ({ whole, stored }: Delta): boolean => !whole || !!stored

/** Makes it the whole state, with no rows. */
export function clearDelta(delta: Delta): void {
  delta.whole = true
  delta.stored = undefined
  delta.tables.clear()
}

export const tableOf = (tables: Tables, type: string): Map<string, Entry> =>
  tables.get(type) ?? getOrAdd(tables, type, () => new Map())

export function putEntry(table: Map<string, Entry>, entry: Entry, keepDeleted: boolean): void {
  if (entry.value || keepDeleted) table.set(entry.key, entry)
  else table.delete(entry.key)
}

export function mergeTables(target: Tables, source: Tables, keepDeleted: boolean): void {
  for (const [type, entries] of source) {
    const table = tableOf(target, type)
    for (const entry of entries.values()) putEntry(table, entry, keepDeleted)
  }
}

export function countEntries(tables: Tables): number {
  let count = 0
  for (const table of tables.values()) count += table.size
  return count
}

/** All that two marks of one lineage know. The offset can move on where the position does not. */
export function joinMarks(a: Mark, b: Mark): Mark {
  const further =
    a.position > b.position || (a.position === b.position && isBefore(b.offset, a.offset)) ? a : b
  return {
    ...further,
    sample: further.sample ?? a.sample ?? b.sample,
    complete: a.complete || b.complete,
    closed: a.closed || b.closed,
    gone: a.gone || b.gone,
    outdated: (a.outdated && b.outdated) || undefined,
    syncedAt: Math.max(a.syncedAt ?? 0, b.syncedAt ?? 0) || undefined,
  }
}

/** A lineage's number is the time at which it began. */
export const beganAfter = ({ lineage }: Point, { syncedAt = Infinity }: Mark): boolean =>
  lineage > (syncedAt + 1) * 1000

/** Of two different lineages, whether `a` should replace `b`. Rows never go back on one stream. */
export function supersedes(a: Mark, b: Mark): boolean {
  if (a.complete !== b.complete) return a.complete
  if (replaced(a, b) || replaced(b, a)) return replaced(a, b)
  if (b.gone && beganAfter(a, b)) return true
  return a.offset === b.offset || !a.complete ? a.lineage > b.lineage : isBefore(b.offset, a.offset)
}
