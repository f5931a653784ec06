import type { OrderedWrite } from '../replica/changes'
import { assert } from '../support/assert'
import { StreamDBError } from '../support/errors'
import type { PlainError } from '../support/errors'
import { mergeDeliveries, transition } from './delivery'
import type { Delivery, DeliveryEvent, Doubt, Stage } from './delivery'

/** A write's stage as `db.outbox` shows it. Only `queued` and `sent` writes are pending. */
export type WriteState = 'queued' | 'sent' | 'unconfirmed' | 'failed'

/** A write as it is stored. Records are replaced, never changed. */
export interface WriteRecord extends OrderedWrite {
  /** The id of the producer that it travels under. */
  producer: string
  /** It cannot be on the stream before this offset, at which it was made. */
  madeAt: string
  /** The lineage of the rows that had that offset. */
  madeIn?: number
  /** Counts the changes to its content and its order. */
  version: number
  /** Its tab let the `debounce` wait run out, so the store ended it. No amendment counts after that. */
  expired?: boolean
  delivery: Delivery
}

/** A later call of a debounced write, as a write of its own. It is needless once the store has had `amends`. */
export interface Amendment {
  write: WriteRecord
  amends: { id: string; version: number }
}

const STATES: Record<Stage['name'], WriteState> = {
  held: 'queued',
  queued: 'queued',
  accepted: 'sent',
  // It is listed until this tab's own rows show it.
  confirmed: 'sent',
  unconfirmed: 'unconfirmed',
  failed: 'failed',
  discarded: 'failed',
}

export const stateOf = ({ delivery }: WriteRecord): WriteState => STATES[delivery.stage.name]

export const errorOf = ({ delivery: { stage } }: WriteRecord): PlainError | undefined =>
  'error' in stage ? stage.error : undefined

/** The doubt about a write that may have been sent at any time since it was made. */
export const sinceMade = ({ madeAt, madeIn }: WriteRecord): Doubt => ({ after: madeAt, lineage: madeIn })

export const nothingToUndo = (): StreamDBError =>
  new StreamDBError(
    'conflict',
    'The write that this one reverses failed or was discarded, so there is nothing to take back.',
  )

export function afterEvent(write: WriteRecord, event: DeliveryEvent): WriteRecord {
  const delivery = transition(write.delivery, event)
  return delivery === write.delivery ? write : { ...write, delivery }
}

/** All that two records of one write know. Where their content is the same, that of `a` is kept. */
export function mergeRecords(a: WriteRecord, b: WriteRecord): WriteRecord {
  assert(a.id === b.id, 'only records of one write are merged')
  const lead = Number(!!b.expired) - Number(!!a.expired) || b.version - a.version || b.order - a.order
  return { ...(lead > 0 ? b : a), delivery: mergeDeliveries(a.delivery, b.delivery) }
}
