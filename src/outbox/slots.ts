import type { Slot } from '../protocol/receipts'
import type { ReceiptBook } from '../replica/receipt-book'
import { laterSlot } from './delivery'
import { producerOf } from './records'
import type { WriteRecord } from './records'

/** What is known of one producer's slots, beside its receipts. */
export interface SlotRecord {
  /** No write that is still queued is in an append before this slot. */
  next: Slot
  /** The latest slot of a request whose `tried` mark is gone, since the app has discarded or retried its write. */
  abandoned?: Slot
}

const FIRST_SLOT: Slot = { epoch: 0, seq: 0 }
export const NO_SLOTS: SlotRecord = { next: FIRST_SLOT }

export function mergeSlots(a: SlotRecord, { next = a.next, abandoned }: Partial<SlotRecord>): SlotRecord {
  const latest = a.abandoned && abandoned ? laterSlot(a.abandoned, abandoned) : (a.abandoned ?? abandoned)
  return { next: laterSlot(a.next, next), ...(latest && { abandoned: latest }) }
}

export const slotAfter = ({ epoch, seq }: Slot): Slot => ({ epoch, seq: seq + 1 })

/**
 * The slot under which each writer's next append goes. This is why a write cannot land twice:
 *
 * 1. Every tab sends a write under the same `Producer-Id`, its writer's.
 * 2. The server takes at most one append for each slot of a producer, and takes them in order.
 * 3. A tab moves past a slot only once its queue has no write that the slot may hold. Those that it is known to hold are
 *    confirmed, and where that cannot be known, lost-history.ts sets them aside.
 *
 * So a slot is a compare-and-append. Tabs A and B both send write 3 under slot 7. A gets a 200. B gets a 204, catches
 * up, and reads the receipt for slot 7, which names write 3. Only then does B go on to slot 8, without write 3.
 *
 * Usually the knowledge of rule 3 is a receipt from the stream. `advance` has the other sources.
 */
export class Slots {
  readonly #receipts: ReceiptBook
  readonly #records = new Map<string, SlotRecord>()

  constructor(receipts: ReceiptBook) {
    this.#receipts = receipts
  }

  next(write: WriteRecord): Slot {
    const read = this.#receipts.get(write.writer)?.receipt
    const { epoch, seq } = write.producer ?? (read ? slotAfter(read) : FIRST_SLOT)
    return laterSlot({ epoch, seq }, this.#records.get(producerOf(write))?.next ?? FIRST_SLOT)
  }

  recordOf(write: WriteRecord): SlotRecord {
    return { ...this.#records.get(producerOf(write)), next: this.next(write) }
  }

  /**
   * Moves on to `slot` with no receipt from the stream. That is safe after:
   *
   * - this tab's own 200, or a handler's reply that says what the slot held;
   * - a catch-up that began once the server had turned the slot down;
   * - the echo of a write from an earlier format, whose appends have no receipts.
   *
   * The store keeps a slot too, for when receipts lie in skipped history. That one is safe because it is stored and read in
   * one transaction with the marks of the writes before it.
   */
  advance(producer: string, slot: Slot): void {
    this.merge(producer, { next: slot })
  }

  merge(producer: string, news: Partial<SlotRecord>): void {
    this.#records.set(producer, mergeSlots(this.#records.get(producer) ?? NO_SLOTS, news))
  }
}
