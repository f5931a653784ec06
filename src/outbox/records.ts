import type { ChangeEvent } from '../protocol/events'
import { valueAt } from '../protocol/json'
import type { Fields } from '../protocol/json'
import type { OrderedWrite } from '../replica/pending'
import type { PlainError } from '../support/errors'
import type { Slot } from '../transport/append'

/** Only `queued` and `sent` writes are pending. */
export type WriteState = 'queued' | 'sent' | 'unconfirmed' | 'failed'

/** A write as it is stored. Records are replaced, never changed. */
export interface WriteRecord extends OrderedWrite {
  name?: string
  args?: unknown
  /** The event types whose updates carry only the changed fields. */
  merged?: string[]
  state: WriteState
  attempts: number
  /** A try may have reached the stream. */
  tried?: boolean
  /**
   * It was written again for a store that had gone, so another tab may have sent it unheard.
   * Only rows of this lineage are sure to show that echo.
   */
  watchedIn?: number
  error?: PlainError
  /** The txid that `send` returned. */
  txid?: string
  /** `send` returned `confirmBy: 'key'`. */
  byKey?: boolean
  /** The `_seq` of each confirmed row when `send` was first called; `null` for no row. */
  baseline?: (number | null)[]
}

/** The next sequence number, and the writes that have been promised to it. */
export interface Producer extends Slot {
  open: string[]
  /** Tries under this number whose outcome is unknown. */
  tries: number
}

export const isPending = ({ state }: WriteRecord): boolean => state === 'queued' || state === 'sent'

export const firstSlot = (id: string): Producer => ({ id, epoch: 0, seq: 0, open: [], tries: 0 })

export const nextSlot = (
  producer: Producer,
  changes: Partial<Slot> = { seq: producer.seq + 1 },
): Producer => ({
  ...producer,
  ...changes,
  open: [],
  tries: 0,
})

/** The events of a write, given the rows as it leaves them now. */
export function eventsOf(write: WriteRecord, rows: (Fields | undefined)[]): ChangeEvent[] {
  return write.changes.map(({ type, key, operation, patches }, index) => {
    let value = rows[index]
    if (patches && write.merged?.includes(type)) {
      const fields = patches.map(({ path: [name = ''] }) => [name, valueAt(value, [name])] as const)
      // A merge cannot remove a field, so the whole row goes instead.
      if (fields.some(([, field]) => field === undefined)) operation = 'upsert'
      else value = Object.fromEntries(fields)
    }
    return { type, key, ...(value && { value }), headers: { operation, txid: write.id } }
  })
}
