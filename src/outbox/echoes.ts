// How the rows tell whether a write is on the stream, where no receipt does.
import { covers, isSameStream, replaced } from '../protocol/delta'
import type { Delta, Mark, Point } from '../protocol/delta'
import { jsonEqual } from '../protocol/json'
import { isBefore } from '../protocol/offsets'
import type { RowChange } from '../replica/changes'
import type { Replica } from '../replica/replica'
import { StreamDBError } from '../support/errors'
import { DELETED_SINCE, stateOf } from './delivery'
import type { Baseline } from './delivery'
import type { OutboxEntry } from './entries'
import type { Queue } from './queue'

export const historyLost = (): StreamDBError =>
  new StreamDBError(
    'history-lost',
    'The history that would show whether this write arrived is gone. Retry or discard it.',
  )

export const baselineOf = ({ changes }: OutboxEntry, replica: Replica): Baseline =>
  changes.map(({ type, key }) => replica.get(type, key)?.seq ?? null)

/**
 * The point at which the rows showed the entry, if they have. An event with its txid is one sign. Rows that have reached
 * the offset of its 200, or the point where another tab saw it, show it too, even if a snapshot hid its events.
 */
export function findEcho(entry: OutboxEntry, replica: Replica): Point | undefined {
  const { txids, mark } = replica
  const { answer = {}, confirmed = answer.at, baseline } = entry.delivery
  // A txid does not say which debounced calls an append held. With `send`, which takes a baseline, the seal does.
  const ownTxid = !entry.debounce || baseline ? entry.id : undefined
  const seenAt = [ownTxid, answer.txid].map((txid) => txid && txids.get(txid)).find(Boolean)
  if (seenAt) return seenAt
  if (confirmed) return reaches(mark, confirmed) ? confirmed : undefined
  if (!answer.byKey || !entry.changes.every(({ type, key }) => replica.knows(type, key))) return undefined
  return baselineOf(entry, replica).every((seq, index) => seq !== baseline?.[index]) ? mark : undefined
}

/**
 * Whether an insert, or an undo's delete, may have lost a race in history that was skipped. Its 200 says only that it was appended, and a
 * snapshot has no verdicts. So a row under its key must be one that this device wrote. What builds on it shares its fate.
 */
export function mayBeVoid(entry: OutboxEntry, queue: Queue, replica: Replica): boolean {
  const { id, changes, needs = [], delivery } = entry
  const { answer, tried } = delivery
  if (!answer?.appended || replica.txids.has(id)) return false
  if (!tried || !skippedSince(replica.mark, tried.after)) return false
  const isInDoubt = (ground?: OutboxEntry) => !!ground && stateOf(ground.delivery) === 'unconfirmed'
  const isOurs = (type: string, key: string): boolean => {
    const row = replica.get(type, key)?.value
    const wrote = (change: RowChange) =>
      change.type === type && change.key === key && jsonEqual(change.value, row)
    if (!row) return replica.knows(type, key)
    return [...queue.all()].some((other) => other.changes.some(wrote))
  }
  return (
    needs.some((ground) => isInDoubt(queue.get(ground))) ||
    changes.some(
      ({ type, key, operation, reverses }) =>
        (operation === 'insert' || (operation === 'delete' && reverses)) && !isOurs(type, key),
    )
  )
}

/** The entry's baseline, if the delta deletes one of its rows. A deleted row leaves no `_seq` to compare. */
export function deletesIn({ tables }: Delta, { changes, delivery }: OutboxEntry): Baseline | undefined {
  const { baseline } = delivery
  const next = baseline?.map((seq, index) => {
    const row = tables.get(changes[index]?.type ?? '')?.get(changes[index]?.key ?? '')
    return row && !row.value ? DELETED_SINCE : seq
  })
  return next?.some((seq, index) => seq !== baseline?.[index]) ? next : undefined
}

/**
 * Whether rows at `mark` have come as far as `point`. Unlike `covers`, it does not take a low lineage to be of a deleted
 * stream. Lineages follow the clock, so a tab that opens after the clock was set back has a low one on today's stream.
 */
export const reaches = (mark: Mark, point: Point): boolean =>
  covers(mark, point) && !isBefore(mark.offset, point.offset)

/** Whether the rows at `mark` have skipped history from after `point`. An offset of another stream rules out nothing. */
export function skippedSince(mark: Mark, point: Point): boolean {
  const { skippedTo, replacedAt = 0, refusedAt = 0 } = mark
  // Rows of a stream that was deleted before the point say nothing about it. Their rebuild will.
  if (skippedTo === undefined || replaced(point, mark)) return false
  const mayBeOther = Math.max(replacedAt, refusedAt) > point.lineage && !isSameStream(mark, point)
  return mayBeOther || isBefore(point.offset, skippedTo)
}
