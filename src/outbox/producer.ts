import { isBefore } from '../protocol/offsets'
import type { Slot } from '../transport/append'

/**
 * The next slot of one producer. A write gets its producer before any other tab can know it, and every tab
 * that sends it does so under that one. The server takes one append for each slot, in order, so a slot works as
 * compare-and-append. It rests on one invariant: no write that is still queued is in an append before this slot.
 * A tab therefore moves past a slot only when it knows what that held: by its own 200, by the echo, or by a catch-up
 * that began after the server called the slot used. Two tabs can then send one write at once, and one copy lands.
 */
export interface Producer extends Slot {
  /** An append under this slot or a later one, if it holds a write that is still queued, lies after this offset. */
  after: string
  /** It has made an append that no record explains, which may hold any write whose `order` is below this. */
  suspectBefore?: number
}

export type Producers = Record<string, Producer>

export const firstSlot = (id: string, after: string): Producer => ({ id, epoch: 0, seq: 0, after })

export const slotName = ({ id, epoch, seq }: Slot): string => `${id}/${epoch}/${seq}`

export const isPast = (a: Slot, b: Slot): boolean => (a.epoch - b.epoch || a.seq - b.seq) > 0

export function mergeProducers(a: Producer | undefined, b: Producer): Producer {
  const later = !a || isPast(b, a) || (!isPast(a, b) && isBefore(a.after, b.after)) ? b : a
  const suspectBefore = Math.max(a?.suspectBefore ?? 0, b.suspectBefore ?? 0)
  return suspectBefore > (later.suspectBefore ?? 0) ? { ...later, suspectBefore } : later
}
