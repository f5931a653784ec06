// Where a reader that ignores `edits` holds another row than we do, and the events that mend that.
import type { Model } from './definition'
import type { ChangeEvent, FieldEdit } from './events'
import type { Fields } from './json'
import { applyPatches, diff, toEdit, unlessChanged } from './patches'
import { isReadable } from './rows'

export const divergenceKey = (type: string, key: string): string => `${type.length}:${type}${key}`

export type Divergence = {
  type: string
  key: string
  /** Of the last event with `edits` on this row. Its writer owes the restatement. */
  txid: string | undefined
  /** The row as we fold it, or `null` where it is deleted. */
  folded: Fields | null
  /** Our row before the readers parted, then each row that a plain reader has held since. The last is its row now. */
  trail: (Fields | null)[]
}

const LONGEST_TRAIL = 8

/** A trail that would grow too long starts again from our row before the event. */
export function extendTrail(
  known: Divergence | undefined,
  before?: Fields,
  plain?: Fields,
): Divergence['trail'] {
  const start = known && known.trail.length < LONGEST_TRAIL ? known.trail : [before ?? null]
  return [...start, plain ?? null]
}

/** What the writer of `txid` must append once the row is quiet. `seq` changes with every event on the row. */
export interface Restatement {
  txid: string | undefined
  seq: number
  type: string
  key: string
  /** It has no txid yet. */
  event: ChangeEvent
}

interface Repair {
  value: Fields
  edits: FieldEdit[]
}

/**
 * Edits that each pass the schema can fail it together, as under a rule over two fields. This starts from the last
 * writer's row, which passes, and takes in each field of the merged one that it can. The fields that are left go back,
 * unless someone changes them first, so a repair that is late or repeated undoes nothing.
 */
function repair(merged: Fields, written: Fields, passes: (row: Fields) => boolean): Repair {
  let value = written
  for (const patch of diff(written, merged)) {
    const next = applyPatches(value, [patch])
    if (passes(next)) value = next
  }
  return { value, edits: diff(merged, value).map((patch) => toEdit(unlessChanged(patch, merged))) }
}

/**
 * Usually the event gives plain readers our row, and changes nothing for us. A row that the merge has made fail the
 * schema is repaired. If any row on the trail fails too, the merge is not the cause: a newer release may have written
 * it, and it must be kept.
 */
export function restate(model: Model | undefined, divergence: Divergence, seq: number): Restatement {
  const { type, key, txid, folded, trail } = divergence
  const passes = (row: Fields | null): boolean => !model || !row || isReadable(model, key, row)
  const written = folded && !passes(folded) && trail.every(passes) && trail.at(-1)
  const { value, edits } = written ? repair(folded, written, passes) : { value: folded, edits: [] }
  const operation = written ? 'update' : value ? 'upsert' : 'delete'
  const event: ChangeEvent = { type, key, ...(value && { value }), headers: { operation, edits } }
  return { txid, seq, type, key, event }
}
