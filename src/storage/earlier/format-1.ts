// Reads the writes of format 1, as those of format 2.
import { ORIGIN } from '../../protocol/delta'
import type { OrderedWrite } from '../../replica/changes'
import type { PlainError } from '../../support/errors'
import type { Format2Note, Format2Write, Stage } from './format-2'
import type { EarlierProducers } from './head'

export interface Format1Write extends OrderedWrite {
  state: 'queued' | 'sent' | 'unconfirmed' | 'failed'
  attempts: number
  tried?: boolean
  watchedIn?: number
  error?: PlainError
  txid?: string
  byKey?: boolean
  baseline?: (number | null)[]
}

export function asFormat2(write: Format1Write | Format2Write, earlier?: EarlierProducers): Format2Write {
  if ('delivery' in write) return write
  const { state, attempts, tried, watchedIn, error, txid, byKey, baseline, ...content } = write
  const { format1 } = earlier ?? {}
  const reason = error ?? { code: 'unconfirmed', message: 'The write was set aside.' }
  const stages: Record<Format1Write['state'], Stage> = {
    queued: { name: 'queued', error, attempt: attempts },
    sent: { name: 'accepted', acceptance: { txid, byKey } },
    unconfirmed: { name: 'unconfirmed', error: reason, acceptance: { txid, byKey } },
    failed: { name: 'failed', error: reason },
  }
  const isOpen = !!format1?.tries && format1.open.includes(write.id)
  const after = (watchedIn === undefined && format1?.after) || ORIGIN.offset
  const doubt = { after, slot: isOpen ? `${format1.id}/${format1.epoch}/${format1.seq}` : undefined }
  const inDoubt = tried || isOpen || watchedIn !== undefined
  const tries = { format1: { count: attempts, ...(inDoubt && { doubt }) } }
  const delivery = { round: 0, stage: stages[state], tries, ...(baseline && { baseline }) }
  return { ...content, producer: format1?.id ?? write.id, madeAt: ORIGIN.offset, version: 1, delivery }
}

/** A note of format 1 is a list of new writes. */
export function noteAsFormat2(note: Format1Write[] | Format2Note, earlier?: EarlierProducers): Format2Note {
  if (!Array.isArray(note)) return note
  const copies = note.map((write) => ({ write: asFormat2(write, earlier), isNew: true, isStored: false }))
  return { producers: {}, copies }
}
