// Reads the heads of formats 1 and 2. Their pages, logs and runs are valid format 3 as they are.
import { ORIGIN } from '../../protocol/delta'
import type { Mark, Point } from '../../protocol/delta'
import type { Slot } from '../../protocol/receipts'

/** The next slot of a producer that the writes of a store shared. */
export interface EarlierProducer extends Slot {
  id: string
  /** It has made an append that no record explains, which may hold any write whose `order` is below this. */
  suspectBefore?: number
}

/** The one producer of a format 1 store. `open` are the writes of its last append, which has had `tries`. */
interface Format1Producer extends EarlierProducer {
  open: string[]
  tries: number
}

/** What an earlier head said about its writes, which are read with it. */
export interface EarlierProducers {
  producers: Record<string, EarlierProducer>
  /** `after` is the offset of the rows when the store left format 1. */
  format1?: Format1Producer & { after: string }
  /** `sweep` has run. */
  swept?: true
}

interface Common<Rows> {
  id: string
  revision: number
  rows?: Rows
  retiredAt?: Point & { time: number }
}

export type EarlierHead<Rows> = Common<Rows> &
  ({ format: 1; producer: Format1Producer } | ({ format: 2 } & EarlierProducers))

export function upgradeHead<Rows extends { mark: Mark }>(
  head: EarlierHead<Rows>,
): Common<Rows> & { earlier: EarlierProducers } {
  const { id, revision, rows, retiredAt } = head
  if (head.format === 2) {
    return { id, revision, rows, retiredAt, earlier: { producers: head.producers, format1: head.format1 } }
  }
  const { producer } = head
  const { lineage, offset } = rows?.mark ?? ORIGIN
  return {
    id,
    revision,
    // They were folded without `edits`.
    rows: rows && { ...rows, mark: { ...rows.mark, outdated: true } },
    retiredAt: { lineage, offset, time: 0 },
    earlier: { producers: { [producer.id]: producer }, format1: { ...producer, after: offset } },
  }
}
