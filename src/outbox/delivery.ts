import { isSameStream, pointOf } from '../protocol/delta'
import type { Point } from '../protocol/delta'
import type { Drawn } from '../protocol/draws'
import { isBefore } from '../protocol/offsets'
import { compareSlots } from '../protocol/receipts'
import type { Slot } from '../protocol/receipts'
import type { PlainError } from '../support/errors'
import type { WriteRecord } from './records'

/** A request may have carried the write, so it may be on the stream. */
export interface Tried {
  /** Where the rows stood before the first request. If history after this is skipped, its receipt may be too. */
  after: Point
  /** The slot of the latest request, where that is known. */
  slot?: Slot
}

/** The server has taken the write. This says how to tell when the rows show it. */
export interface Answer {
  /** It is on the stream. An answer of `send` does not say so. */
  appended?: boolean
  /** Rows that reach this point show it, also if a snapshot has hidden its receipt. */
  at?: Point
  /** `send` returned this txid. */
  txid?: string
  /** `send` returned `confirmBy: 'key'`. */
  byKey?: boolean
}

/** The `_seq` of each of a write's rows when `send` was first called: `null` for no row, or `DELETED_SINCE`. */
export type Baseline = (number | null)[]
export const DELETED_SINCE = -1

/** What holds for one round of a write. The app's `retry` begins the next. */
interface Round {
  round: number
  /** Takes the place of the write's own `order`. */
  order?: number
  /** The writer's next slot at the retry. A refusal under an earlier slot is the one that the app has answered. */
  firstSlot?: Slot
  /** Where the rows stood when the app retried the write and took the risk that it had arrived before. */
  riskedAt?: Point
  tried?: Tried
  baseline?: Baseline
  /** Why the request with the number `attempt` did not go through. */
  delayed?: { attempt: number; error: PlainError }
  /** Why it is not to be sent. A later `answer` overrules this. */
  failed?: PlainError
  answer?: Answer
  /** Why the wait for the rows that the `answer` promised was given up. */
  unechoed?: PlainError
  /** Why it came to nothing on the stream. No `answer` overrules this. */
  voided?: PlainError
}

/**
 * What tabs know of a write's way to the stream, and share through the store. Within a round, marks are only
 * added, so two tabs' copies merge with no coordination. Slots keep a write from landing twice. `tried` covers what they
 * cannot: history that was skipped, on a server that has forgotten the producer.
 */
export interface Delivery extends Round {
  attempts?: number
  /** This is the last call of a debounced write, which may now go. */
  sealed?: true
  /** Takes the place of the call's own `drawn`, once a later run has added to that. */
  drawn?: Drawn
  /** It builds on a write that was discarded, so no retry can help it. */
  moot?: true
  /** Some tab has had rows that show it, at this point. */
  confirmed?: Point
  discarded?: true
}

export interface TrackedWrite {
  write: WriteRecord
  delivery: Delivery
}

export const UNSENT: Delivery = { round: 0 }

/** What `db.outbox` shows. Only `queued` and `sent` writes are laid over the rows. */
export type WriteState = 'queued' | 'sent' | 'unconfirmed' | 'failed'

export function stateOf({ confirmed, answer, unechoed, failed, voided }: Delivery): WriteState {
  // A confirmed write is listed until this tab's own rows show it.
  if (confirmed) return 'sent'
  if (voided) return 'failed'
  if (answer) return unechoed ? 'unconfirmed' : 'sent'
  if (!failed) return 'queued'
  return failed.code === 'history-lost' || failed.code === 'unconfirmed' ? 'unconfirmed' : 'failed'
}

export const isSetAside = (delivery: Delivery): boolean =>
  ['failed', 'unconfirmed'].includes(stateOf(delivery))

export const errorOf = ({
  confirmed,
  answer,
  unechoed,
  failed,
  delayed,
  voided,
}: Delivery): PlainError | undefined =>
  confirmed ? undefined : (voided ?? (answer ? unechoed : (failed ?? delayed?.error)))

/**
 * All that two copies of one delivery know. Each mark is merged by itself, and the later round wins whole. So the merge
 * is commutative, associative and idempotent, and tabs agree however their transactions interleave.
 */
export function mergeDeliveries(a: Delivery, b: Delivery): Delivery {
  const merged: Delivery = {
    ...(a.round === b.round ? mergeRounds(a, b) : a.round > b.round ? a : b),
    attempts: either(a.attempts, b.attempts, Math.max),
    sealed: a.sealed ?? b.sealed,
    drawn: either(a.drawn, b.drawn, (x, y) => pick(x, y, countDraws(x) - countDraws(y))),
    moot: a.moot ?? b.moot,
    confirmed: either(a.confirmed, b.confirmed, earlier),
    discarded: a.discarded ?? b.discarded,
  }
  return Object.fromEntries(Object.entries(merged).filter(([, mark]) => mark !== undefined)) as Delivery
}

function mergeRounds(a: Round, b: Round): Round {
  return {
    round: a.round,
    order: either(a.order, b.order, Math.max),
    firstSlot: either(a.firstSlot, b.firstSlot, laterSlot),
    riskedAt: either(a.riskedAt, b.riskedAt, earlier),
    tried: either(a.tried, b.tried, mergeTried),
    baseline: either(a.baseline, b.baseline, mergeBaselines),
    delayed: either(a.delayed, b.delayed, (x, y) => pick(x, y, x.attempt - y.attempt)),
    failed: either(a.failed, b.failed, pick),
    answer: either(a.answer, b.answer, (x, y) => pick(x, y, Number(!!x.at) - Number(!!y.at))),
    unechoed: either(a.unechoed, b.unechoed, pick),
    voided: either(a.voided, b.voided, pick),
  }
}

const either = <T>(a: T | undefined, b: T | undefined, merge: (a: T, b: T) => T): T | undefined =>
  a === undefined || b === undefined ? (a ?? b) : merge(a, b)

/** `a` if `lead` is positive, and `b` if it is negative. A tie goes by their text, so that every tab picks the same. */
const pick = <T>(a: T, b: T, lead = 0): T =>
  (lead ? lead > 0 : JSON.stringify(a) >= JSON.stringify(b)) ? a : b

const countDraws = (drawn: Drawn): number => Object.values(drawn).flat().length

const earlier = (a: Point, b: Point): Point =>
  pick(a, b, Number(isBefore(a.offset, b.offset)) - Number(isBefore(b.offset, a.offset)))

export const laterSlot = (a: Slot, b: Slot): Slot => (compareSlots(a, b) < 0 ? b : a)

/** Whatever history would hide either request hides the merged one. */
export function mergeTried(a: Tried, b: Tried): Tried {
  const { offset } = earlier(a.after, b.after)
  const lineage = Math.min(a.after.lineage, b.after.lineage)
  const replacedAt = Math.min(a.after.replacedAt ?? 0, b.after.replacedAt ?? 0)
  const slot = either(a.slot, b.slot, laterSlot)
  const first = isSameStream(a.after, b.after) ? a.after.first : undefined
  return { after: pointOf({ lineage, offset, replacedAt, first }), ...(slot && { slot }) }
}

/** The earlier look at a row wins, unless the row is known to have been deleted since. */
function mergeBaselines(a: Baseline, b: Baseline): Baseline {
  const rank = (seq: number | null): number => seq ?? DELETED_SINCE / 2
  return a.map((seq, index) => (rank(b[index] ?? null) < rank(seq) ? (b[index] ?? null) : seq))
}
