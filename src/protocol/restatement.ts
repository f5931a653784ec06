// The events that mend a divergence.
import type { Model } from './definition'
import type { Divergence } from './divergence'
import type { ChangeEvent, FieldEdit } from './events'
import type { Fields } from './json'
import { applyPatches, diff, toEdit, unlessChanged } from './patches'
import { isReadable } from './rows'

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
