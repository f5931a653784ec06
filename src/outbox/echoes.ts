// How the rows tell whether a write is on the stream.
import { covers } from '../protocol/delta'
import type { Delta, Mark, Point } from '../protocol/delta'
import { isBefore } from '../protocol/offsets'
import type { Replica } from '../replica/replica'
import { acceptanceOf, DELETED_SINCE } from './delivery'
import type { Baseline, Doubt } from './delivery'
import type { WriteRecord } from './records'

export const baselineOf = ({ changes }: WriteRecord, replica: Replica): Baseline =>
  changes.map(({ type, key }) => replica.get(type, key)?.seq ?? null)

/**
 * The point at which the rows showed the write, if they have. Its txid is the usual sign. Rows that have reached the
 * offset of its 200, or the point where another tab saw it, hold it too, even if a snapshot hid its events.
 */
export function findEcho(write: WriteRecord, replica: Replica): Point | undefined {
  const { txids, mark } = replica
  const { stage, baseline } = write.delivery
  const { at, txid, byKey } = acceptanceOf(stage) ?? {}
  const seenAt = txids.get(write.id) ?? (txid === undefined ? undefined : txids.get(txid))
  const known = stage.name === 'confirmed' ? stage.at : at
  if (seenAt || known) return seenAt ?? (known && covers(mark, known) ? known : undefined)
  if (!byKey || !write.changes.every(({ type, key }) => replica.knows(type, key))) return undefined
  return baselineOf(write, replica).every((seq, index) => seq !== baseline?.[index]) ? mark : undefined
}

/** The write's baseline, if the delta deletes one of its rows. A deleted row leaves no `_seq` to compare. */
export function deletesIn({ tables }: Delta, { changes, delivery }: WriteRecord): Baseline | undefined {
  const { baseline } = delivery
  const next = baseline?.map((seq, index) => {
    const entry = tables.get(changes[index]?.type ?? '')?.get(changes[index]?.key ?? '')
    return entry && !entry.value ? DELETED_SINCE : seq
  })
  return next?.some((seq, index) => seq !== baseline?.[index]) ? next : undefined
}

export const doubtAt = ({ offset, lineage }: Mark): Doubt => ({ after: offset, lineage })

/** Whether these rows skipped history in which the echo of such a try could lie. Another stream's offset says nothing. */
export const hides = (
  { skippedTo, replacedAt = 0, refusedAt = 0 }: Mark,
  { after, lineage = Infinity }: Doubt,
): boolean =>
  skippedTo !== undefined && (Math.max(replacedAt, refusedAt) > lineage || isBefore(after, skippedTo))
