// Where a reader that ignores `edits` holds another row than we do.
import type { Fields } from './json'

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
