// Reads the writes of format 2. Each is converted whenever it is read, so that needs no room and cannot be left half done.
import { laterSlot, mergeTried } from '../../outbox/delivery'
import type { Answer, Baseline, Delivery, TrackedWrite, Tried } from '../../outbox/delivery'
import type { Point } from '../../protocol/delta'
import type { OrderedWrite } from '../../replica/changes'
import type { PlainError } from '../../support/errors'
import { fnv1a } from '../../support/fnv1a'
import type { EarlierProducer } from './head'

export type Stage =
  | { name: 'held' | 'discarded' }
  | { name: 'queued'; error?: PlainError; attempt?: number }
  | { name: 'failed'; error: PlainError }
  | { name: 'accepted'; acceptance: Answer }
  | { name: 'unconfirmed'; error: PlainError; acceptance?: Answer }
  | { name: 'confirmed'; at: Point }

/** Each tab's requests. A doubt is one whose outcome is unknown, and its slot is `producer/epoch/seq`. */
export type Tries = Record<
  string,
  { count: number; doubt?: { after: string; lineage?: number; slot?: string } }
>

export interface Format2Write extends OrderedWrite {
  producer: string
  madeAt: string
  madeIn?: number
  /** Rose with each debounced call that was composed into it. */
  version: number
  /** Another tab ended its `debounce` wait, so no later version counts. */
  expired?: boolean
  delivery: { round: number; stage: Stage; tries: Tries; baseline?: Baseline }
}

export interface Format2Copy {
  write: Format2Write
  isNew: boolean
  isStored: boolean
  /** The copy is a debounced call, which is needless if that write has had that version. */
  amends?: { id: string; version: number }
}

export interface Format2Note {
  seen?: { id: string; revision: number; after: string }
  copies: Format2Copy[]
  producers: Record<string, EarlierProducer>
  tries?: Record<string, Tries>
}

/** These writes were made by no writer, so they share this name, which no receipt has. */
const WRITER = 'earlier'
/** Stands for a lineage that was not recorded. It is above any, so only the offset counts. */
export const UNKNOWN_LINEAGE = Number.MAX_SAFE_INTEGER

/** 52 bits of a hash, so that every tab gives a write the same number. */
const numberOf = (id: string): number => (fnv1a(id) >>> 0) * 2 ** 20 + (fnv1a(`${id}${id}`) >>> 12)

export function triedIn(tries: Tries): Tried | undefined {
  const requests = Object.values(tries).flatMap(({ doubt }): Tried[] => {
    if (!doubt) return []
    const [epoch = 0, seq = 0] = doubt.slot?.split('/').slice(-2).map(Number) ?? []
    const after = { lineage: doubt.lineage ?? UNKNOWN_LINEAGE, offset: doubt.after }
    return [{ after, ...(doubt.slot && { slot: { epoch, seq } }) }]
  })
  return requests.length ? requests.reduce(mergeTried) : undefined
}

/** A held write is simply queued: its tab can no longer add to it, since that tab's release cannot use this store. */
function marksOf(stage: Stage): Partial<Delivery> {
  switch (stage.name) {
    case 'held':
      return {}
    case 'queued':
      return stage.error ? { delayed: { attempt: stage.attempt ?? 0, error: stage.error } } : {}
    case 'failed':
      return { failed: stage.error }
    case 'accepted':
      return { answer: stage.acceptance }
    case 'unconfirmed':
      return stage.acceptance ? { answer: stage.acceptance, unechoed: stage.error } : { failed: stage.error }
    case 'confirmed':
      return { confirmed: stage.at }
    case 'discarded':
      return { discarded: true }
  }
}

/** `known` are the records of its producer that the head and a note have. */
export function upgradeWrite(old: Format2Write, ...known: (EarlierProducer | undefined)[]): TrackedWrite {
  const { producer: id, madeAt: offset, madeIn, version: _v, expired: _e, delivery, ...content } = old
  const { round, stage, tries, baseline } = delivery
  const producers = known.flatMap((producer) => producer ?? [])
  const { epoch, seq } = producers.reduce(laterSlot, { epoch: 0, seq: 0 })
  const madeAt = { lineage: madeIn ?? UNKNOWN_LINEAGE, offset }
  const isSuspect = producers.some(({ suspectBefore = 0 }) => old.order < suspectBefore)
  return {
    write: { ...content, writer: WRITER, n: numberOf(old.id), madeAt, producer: { id, epoch, seq } },
    delivery: {
      round,
      // A retry moved the write itself, and a note's copy may be later than the stored one.
      order: round ? old.order : undefined,
      attempts: Object.values(tries).reduce((sum, { count }) => sum + count, 0),
      tried: isSuspect ? { after: madeAt } : triedIn(tries),
      baseline,
      ...marksOf(stage),
    },
  }
}
