// What is known about one write's way to the stream. docs/architecture.md has the diagram.
import type { Point } from '../protocol/delta'
import { isBefore, rankOfOffset } from '../protocol/offsets'
import type { PlainError } from '../support/errors'

/** What the server's answer says about how to recognise the write on the stream. */
export interface Acceptance {
  /** It is on the stream. An answer to `send` does not say so. */
  appended?: boolean
  /** The write lies at or before this point. */
  at?: Point
  /** `send` returned this txid. */
  txid?: string
  /** `send` returned `confirmBy: 'key'`. */
  byKey?: boolean
}

export type Stage =
  /** Waits for more calls with the same `debounce` key. */
  | { name: 'held'; key: string; ms: number }
  /** `error` is that of the try with the number `attempt`. */
  | { name: 'queued'; error?: PlainError; attempt?: number }
  | { name: 'failed'; error: PlainError }
  | { name: 'accepted'; acceptance: Acceptance }
  | { name: 'unconfirmed'; error: PlainError; acceptance?: Acceptance }
  /** Some tab has had rows that show it, at `at`. */
  | { name: 'confirmed'; at: Point }
  | { name: 'discarded' }

/** The write may be on the stream: later than the offset `after`, and under `slot` or a later one. */
export interface Doubt {
  after: string
  /** Of the rows that had that offset. */
  lineage?: number
  slot?: string
}

/** The tries of one tab. Only that tab counts them up. */
export interface Tries {
  count: number
  /** The earliest try whose outcome is unknown, with its number. */
  doubt?: Doubt & { attempt: number }
}

/** The `_seq` of each of a write's rows when `send` was first called: `null` for no row, or `DELETED_SINCE`. */
export type Baseline = (number | null)[]
export const DELETED_SINCE = -1

export interface Delivery {
  /** How often the app has called `retry`. */
  round: number
  stage: Stage
  tries: Record<string, Tries>
  baseline?: Baseline
}

export type DeliveryEvent =
  | { type: 'release' }
  /** A tab is about to send it. */
  | { type: 'try'; tab: string; doubt: Doubt }
  /** That tab's latest try is known not to have landed. */
  | { type: 'withdraw'; tab: string }
  | { type: 'error'; error: PlainError }
  /** A tab may send it, or have sent it, unrecorded. If that `tab` is known, it can withdraw this. */
  | { type: 'suspect'; doubt: Doubt; tab?: string }
  | { type: 'baseline'; baseline: Baseline }
  | { type: 'accept'; acceptance: Acceptance }
  | { type: 'fail'; error: PlainError }
  | { type: 'give-up'; error: PlainError }
  | { type: 'confirm'; at: Point }
  | { type: 'retry' }
  | { type: 'discard' }

export const begin = (stage: Stage = { name: 'queued' }): Delivery => ({ round: 0, stage, tries: {} })

export const hasEnded = ({ name }: Stage): boolean => name === 'confirmed' || name === 'discarded'
export const isSetAside = ({ name }: Stage): boolean => name === 'failed' || name === 'unconfirmed'
export const isUnsent = ({ name }: Stage): boolean => name === 'held' || name === 'queued'

export const acceptanceOf = (stage: Stage): Acceptance | undefined =>
  'acceptance' in stage ? stage.acceptance : undefined

export const attemptsOf = ({ tries }: Delivery): number =>
  Object.values(tries).reduce((sum, { count }) => sum + count, 0)

export const doubtsOf = ({ tries }: Delivery): Doubt[] =>
  Object.values(tries).flatMap(({ doubt }) => doubt ?? [])

/** The next state of a write. An event that means nothing in its present state returns that very state. */
export function transition(delivery: Delivery, event: DeliveryEvent): Delivery {
  const { stage, tries, round } = delivery
  const to = (next: Stage): Delivery => ({ ...delivery, stage: next })
  const withTries = (tab: string, own: Tries): Delivery => ({ ...delivery, tries: { ...tries, [tab]: own } })
  if (stage.name === 'discarded') return delivery
  if (event.type === 'discard') return to({ name: 'discarded' })
  if (event.type === 'confirm') {
    const isNews = stage.name !== 'confirmed' || isBefore(event.at.offset, stage.at.offset)
    return isNews ? to({ name: 'confirmed', at: event.at }) : delivery
  }
  if (stage.name === 'confirmed') return delivery

  switch (event.type) {
    case 'release':
      return stage.name === 'held' ? to({ name: 'queued' }) : delivery
    case 'try': {
      if (stage.name !== 'queued') return delivery
      const count = (tries[event.tab]?.count ?? 0) + 1
      return withTries(event.tab, {
        count,
        doubt: tries[event.tab]?.doubt ?? { ...event.doubt, attempt: count },
      })
    }
    case 'withdraw': {
      const own = tries[event.tab]
      return own && own.doubt?.attempt === own.count ? withTries(event.tab, { count: own.count }) : delivery
    }
    case 'error': {
      const attempt = attemptsOf(delivery)
      const isNews = stage.name === 'queued' && attempt > (stage.attempt ?? 0)
      return isNews ? to({ name: 'queued', error: event.error, attempt }) : delivery
    }
    case 'suspect': {
      const { tab = `? ${round} ${event.doubt.after}` } = event
      return tries[tab] ? delivery : withTries(tab, { count: 0, doubt: { ...event.doubt, attempt: 0 } })
    }
    case 'baseline':
      return { ...delivery, baseline: mergeBaselines(delivery.baseline, event.baseline) }
    case 'accept':
      return acceptanceOf(stage) ? delivery : to({ name: 'accepted', acceptance: event.acceptance })
    case 'fail':
      return isUnsent(stage) ? to({ name: 'failed', error: event.error }) : delivery
    case 'give-up':
      if (stage.name === 'accepted') return to({ ...stage, name: 'unconfirmed', error: event.error })
      return isUnsent(stage) ? to({ name: 'unconfirmed', error: event.error }) : delivery
    case 'retry':
      if (!isSetAside(stage)) return delivery
      // An app that retries an unconfirmed write takes the risk of a double. One that retries a failed write does not.
      return {
        round: round + 1,
        stage: { name: 'queued' },
        tries: stage.name === 'failed' ? tries : cleared(tries),
      }
  }
}

const cleared = (tries: Delivery['tries']): Delivery['tries'] =>
  Object.fromEntries(Object.entries(tries).map(([tab, { count }]) => [tab, { count }]))

/**
 * All that two records of one write know. Each part has a total order in which more knowledge comes later, and the
 * later one wins. So the merge is commutative, associative and idempotent, every transition moves a record up, and
 * tabs agree however their commits interleave. Tries are merged by tab, so no tab can erase another's doubt by
 * not having heard of it.
 */
export function mergeDeliveries(a: Delivery, b: Delivery): Delivery {
  const tries = { ...a.tries }
  for (const [tab, theirs] of Object.entries(b.tries)) {
    tries[tab] = later(tries[tab] ?? theirs, theirs, ({ count, doubt }) => [
      count,
      doubt?.attempt ?? Infinity,
    ])
  }
  const round = Math.max(a.round, b.round)
  const [own, other] = [a, b].map((each) => (each.round === round ? each.baseline : undefined))
  const baseline = other ? mergeBaselines(own, other) : own
  const current = ({ stage, round }: Delivery): [Stage, number] => [stage, hasEnded(stage) ? Infinity : round]
  const [stage] = later(current(a), current(b), ([stage, round]) => [round, ...rankOf(stage)])
  // In one order, or two tabs would take each other's text of the same record for news, without end.
  const sorted = Object.fromEntries(Object.entries(tries).sort(([a], [b]) => (a < b ? -1 : 1)))
  return { round, stage, tries: sorted, ...(baseline && { baseline }) }
}

type Rank = (number | string)[]

function rankOf(stage: Stage): Rank {
  switch (stage.name) {
    case 'held':
      return [0]
    case 'queued':
      return [1, stage.attempt ?? 0]
    case 'failed':
      return [2]
    case 'unconfirmed':
      // An answer from the server outranks giving up for the lack of one.
      return [stage.acceptance ? 5 : 3]
    case 'accepted':
      return [4]
    case 'confirmed':
      // The earlier the point, the more it says.
      return [6, ...rankOfOffset(stage.at.offset).map((part) => -part)]
    case 'discarded':
      return [7]
  }
}

/** Equal ranks are told apart by their text, so that every tab picks the same. */
function later<T>(a: T, b: T, rank: (value: T) => Rank): T {
  const [first = [], second = []] = [a, b].map((value) => [...rank(value), JSON.stringify(value)])
  const index = first.findIndex((part, at) => part !== second[at])
  return index >= 0 && (second[index] ?? 0) > (first[index] ?? 0) ? b : a
}

/** The earlier look at a row wins, unless the row is known to have been deleted since. */
function mergeBaselines(a: Baseline | undefined, b: Baseline): Baseline {
  const rank = (seq: number | null): number => seq ?? DELETED_SINCE / 2
  return a?.map((seq, index) => (rank(b[index] ?? null) < rank(seq) ? (b[index] ?? null) : seq)) ?? b
}
