// What the stream says about the fate of writes. docs/wire-format.md is the reference.
import { includesAll, isRanges, union } from '../support/ranges'
import type { Ranges } from '../support/ranges'
import { isObject } from './json'

/** A place in one writer's series of appends. The server takes at most one append for each, and in order. */
export interface Slot {
  epoch: number
  seq: number
}

/** Writes that a handler would not apply. The slot tells this refusal from one that follows the app's retry. */
export interface Refusal extends Slot {
  numbers: Ranges
  reason: string
  /** They did not fit the rows, as when the key of an insert is taken. */
  conflict?: true
}

/**
 * What became of a writer's writes, by their numbers. It travels in a message's `headers.receipt`, in the same append
 * as the rows. One receipt may cover a single append or, merged with others, all appends up to its slot.
 */
export interface Receipt extends Slot {
  /** The tab that made the writes. It is also the `Producer-Id` of their appends, whichever tab sends them. */
  writer: string
  applied: Ranges
  refused?: readonly Refusal[]
}

/** As many as one push can hold. A write whose refusal has been dropped is sent, and refused, again. */
const KEPT_REFUSALS = 1000

export const compareSlots = (a: Slot, b: Slot): number => a.epoch - b.epoch || a.seq - b.seq

/** All that two receipts of one writer say. The order of merging does not matter, and nor does a repeat. */
export function mergeReceipts(a: Receipt | undefined, b: Receipt): Receipt {
  if (!a) return b
  const { writer, epoch, seq } = compareSlots(a, b) > 0 ? a : b
  const applied = union(a.applied, b.applied)
  const refusals = [...(a.refused ?? []), ...(b.refused ?? [])]
    .filter(({ numbers }) => !includesAll(applied, numbers))
    .sort(compareSlots)
  const latest = new Map(refusals.map((refusal) => [String(refusal.numbers), refusal]))
  const refused = [...latest.values()].sort(compareSlots).slice(-KEPT_REFUSALS)
  return { writer, epoch, seq, applied, ...(refused.length && { refused }) }
}

/** Merges a receipt into those of all writers, which stay in the order of their latest. */
export function addReceipt(receipts: Map<string, Receipt>, receipt: Receipt): void {
  const merged = mergeReceipts(receipts.get(receipt.writer), receipt)
  receipts.delete(receipt.writer)
  receipts.set(receipt.writer, merged)
}

const isSlot = ({ epoch, seq }: Record<string, unknown>): boolean =>
  Number.isSafeInteger(epoch) && Number.isSafeInteger(seq)

const isRefusal = (value: unknown): boolean =>
  isObject(value) && isSlot(value) && isRanges(value.numbers) && typeof value.reason === 'string'

export function isReceipt(value: unknown): value is Receipt {
  if (!isObject(value) || typeof value.writer !== 'string' || !isSlot(value)) return false
  const { applied, refused = [] } = value
  return isRanges(applied) && Array.isArray(refused) && refused.every(isRefusal)
}

/** The receipt in the headers of any message, if it has a well-formed one. */
export function receiptIn(message: unknown): Receipt | undefined {
  const receipt = isObject(message) && isObject(message.headers) ? message.headers.receipt : undefined
  return isReceipt(receipt) ? receipt : undefined
}

/** The receipts that these messages carry, by writer. */
export function receiptsIn(messages: readonly unknown[]): Map<string, Receipt> {
  const receipts = new Map<string, Receipt>()
  for (const message of messages) {
    const receipt = receiptIn(message)
    if (receipt) addReceipt(receipts, receipt)
  }
  return receipts
}
