// What a tab hands to the store: in an exchange of its own, or left behind for any tab's next one.
import type { Delivery, TrackedWrite } from '../outbox/delivery'
import type { SlotRecord } from '../outbox/slots'
import type { Point } from '../protocol/delta'

/** What a tab knew of the store at its last exchange. */
export interface Seen {
  id: string
  revision: number
  /** Any request that the store did not know of then lies after this point. */
  after: Point
}

/** A write as one tab has it. */
export interface Copy extends TrackedWrite {
  /** No transaction has carried it, so no other tab can know it. */
  isNew: boolean
  /** The store held it at the tab's last exchange. */
  isStored: boolean
}

/** Writes for the store to take in. A page that is unloading leaves one of these behind, having no time to read. */
export interface Note {
  format: 3
  seen?: Seen
  copies: Copy[]
  /** The slots of each producer among the copies. */
  slots: Record<string, SlotRecord>
  /** Requests that a tab made while the store failed. They count for those of the writes that the store holds. */
  tried?: { id: string; marks: Partial<Delivery> }[]
}

/** A note of an earlier format does not name it. */
export const isCurrent = (note: object): note is Note => 'format' in note
