// Reads what format 1 stored. Only the head is written anew; a write is upgraded whenever it is read, so the migration
// needs no room and cannot be left half done.
import type { Delivery, Stage } from '../outbox/delivery'
import { slotName } from '../outbox/producer'
import type { WriteRecord, WriteState } from '../outbox/records'
import { ORIGIN } from '../protocol/delta'
import type { OrderedWrite } from '../replica/changes'
import type { PlainError } from '../support/errors'
import type { Slot } from '../transport/append'
import type { Head } from './format'
import type { Note } from './notes'

/** The one producer of a format 1 store, and the offset of its rows at the migration. */
export interface Format1Producer extends Slot {
  open: string[]
  tries: number
  after: string
}

interface Format1Write extends OrderedWrite {
  state: WriteState
  attempts: number
  tried?: boolean
  watchedIn?: number
  error?: PlainError
  txid?: string
  byKey?: boolean
  baseline?: (number | null)[]
}

/** Its writes keep their producer, since a tab of that release may still hold them, and send them under it. */
export function upgradeHead(head: Head, format: number): Head {
  if (head.format !== 1) return head
  const { id, revision, rows } = head
  const producer = head.producer as unknown as Omit<Format1Producer, 'after'>
  const { lineage, offset: after } = rows?.mark ?? ORIGIN
  const { epoch, seq } = producer
  return {
    format,
    id,
    revision,
    producers: { [producer.id]: { id: producer.id, epoch, seq, after } },
    rows: rows && { ...rows, mark: { ...rows.mark, outdated: true } },
    retiredAt: { lineage, offset: after, time: 0 },
    format1: { ...producer, after },
  }
}

export function upgradeWrite(
  write: WriteRecord | Format1Write | undefined,
  head?: Head,
): WriteRecord | undefined {
  if (!write || 'delivery' in write) return write
  const { state, attempts, tried, watchedIn, error, txid, byKey, baseline, ...content } = write
  const { format1 } = head ?? {}
  const reason = error ?? { code: 'unconfirmed', message: 'The write was set aside.' }
  const stages: Record<WriteState, Stage> = {
    queued: { name: 'queued', error, attempt: attempts },
    sent: { name: 'accepted', acceptance: { txid, byKey } },
    unconfirmed: { name: 'unconfirmed', error: reason, acceptance: { txid, byKey } },
    failed: { name: 'failed', error: reason },
  }
  const isOpen = !!format1?.tries && format1.open.includes(write.id)
  const after = (watchedIn === undefined && format1?.after) || ORIGIN.offset
  const doubt = { after, slot: isOpen ? slotName(format1) : undefined, attempt: attempts }
  const inDoubt = tried || isOpen || watchedIn !== undefined
  const tries = { format1: { count: attempts, ...(inDoubt && { doubt }) } }
  const delivery: Delivery = { round: 0, stage: stages[state], tries, ...(baseline && { baseline }) }
  return { ...content, producer: format1?.id ?? write.id, madeAt: ORIGIN.offset, version: 1, delivery }
}

/** A tab of that release can leave its kind of note even after the migration, since it does not read first. */
export function upgradeNote(note: Note | Format1Write[] | undefined, head?: Head): Note | undefined {
  if (!Array.isArray(note)) return note
  const writes = note.flatMap((write) => upgradeWrite(write, head) ?? [])
  return {
    seen: undefined,
    producers: {},
    copies: writes.map((write) => ({ write, isNew: true, isStored: false })),
  }
}
