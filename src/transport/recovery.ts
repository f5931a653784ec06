import { StreamDBError } from '../support/errors'
import type { Clock } from '../support/host'
import { backoff } from '../support/waits'
import type { BackoffPolicy } from '../support/waits'
import type { RebuildReason } from './rebuilds'
import { retryAfterOf } from './response'

/** The first 410 may be a server shutting down. */
const REFUSALS_BEFORE_REBUILD = 3
/** What it says of our offset when a status lasts. A 500 counts only while the stream itself answers. */
const REFUSALS: Record<number, RebuildReason> = {
  400: 'refused',
  410: 'expired',
  416: 'refused',
  500: 'replaced',
}
const SLOW_RETRY = { initialDelay: 1000, maxDelay: 30_000 }
/** A connection that lasted this long starts its backoff afresh. */
const STABLE_MS = 5000
const GONE =
  'The server answers 410: either the stream was deleted, or its history has expired. ' +
  'For a deleted stream, use a new URL. For expired history, pass loadSnapshot, with a recent offset.'

export const refusesOffset = ({ status = 0 }: StreamDBError): boolean => status < 500 && status in REFUSALS

/** Where a failed read began. `start` is any read of a history that is not yet on screen. */
type ReadFrom = 'live' | 'offset' | 'start'

interface Verdict {
  error: StreamDBError
  /** `rewind` goes back to the stored offset, in case the server comes to know it again. */
  move?: RebuildReason | 'rewind'
  waitMs: number
}

/**
 * Decides, from the run of failures so far, how long the reader waits and where it reads next. Most
 * faults pass, so they get a growing wait and the same offset again. When the server refuses our offset
 * three times in a row, the reader rebuilds from the start. When it refuses the start too, the history
 * is lost: the rows stay, and both places are tried in turn, slowly.
 */
export class Recovery {
  /** A rebuild was tried, and it failed for good too. */
  historyIsLost = false
  /** The app asked for a read after the last one began, so the failure of that one earns no long wait. */
  isHurried = false
  /** Every fault so far. */
  faults = 0
  readonly #clock: Clock
  readonly #policy: BackoffPolicy | undefined
  #failures = 0
  #slowFailures = 0
  #refusals = 0
  #misses = 0
  #lastError: StreamDBError | undefined
  #caughtUpAt = Infinity
  #replacedAt = -Infinity

  constructor(clock: Clock, policy: BackoffPolicy | undefined) {
    this.#clock = clock
    this.#policy = policy
  }

  /** A read succeeded. Only one that `advanced` ends the backoff, or a flapping server would cause a storm. */
  answered(advanced: boolean): void {
    this.#misses = 0
    if (advanced) this.#failures = 0
    // What remains of a lost history reads well, and is still refused at its end.
    if (!this.historyIsLost) this.#forgetRefusals()
  }

  caughtUp(): void {
    this.#caughtUpAt = this.#clock.elapsed()
    this.isHurried = false
  }

  /** The rows are up to date. If they are still those of a stream that was `gone`, no rebuild has worked. */
  recovered(gone: boolean): void {
    this.historyIsLost &&= gone
    this.#forgetRefusals()
  }

  /** Notes a 404, and returns whether it is the first in a row. */
  missing(): boolean {
    this.historyIsLost = false
    return !this.#misses++
  }

  /** Notes a sign that the stream was replaced, and returns whether it is the first in a while. */
  replaced(): boolean {
    const before = this.#replacedAt
    return (this.#replacedAt = this.#clock.elapsed()) - before > STABLE_MS
  }

  /** A handler has taken the offset of the last rebuild, so if it asks for another, that is no loop. */
  resumed(): void {
    this.#replacedAt = -Infinity
  }

  /** Whether our offset keeps getting 500, which may be an outage or the offset's own fault. */
  suspectsOffset({ status }: StreamDBError): boolean {
    return status === 500 && this.#lastError?.status === 500
  }

  /** `streamAnswers` says that a read at another offset has just worked. */
  judge(fault: StreamDBError, from: ReadFrom, streamAnswers: boolean): Verdict {
    const { status = 0, code } = fault
    if (this.#clock.elapsed() - this.#caughtUpAt > STABLE_MS) this.#failures = 0
    this.#caughtUpAt = Infinity
    this.#failures++

    const isOutage = status === 500 && !streamAnswers
    const refusal = from === 'live' || isOutage ? undefined : REFUSALS[status]
    if (isOutage) this.#refusals = 0
    if (code === 'history-lost') this.#refusals = REFUSALS_BEFORE_REBUILD
    const lasting = refusal && (++this.#refusals >= REFUSALS_BEFORE_REBUILD || this.historyIsLost)
    const lost = lasting && (this.historyIsLost ||= from === 'start')
    const move = lasting ? (from === 'start' ? 'rewind' : refusal) : undefined
    const wait =
      lost || status === 404 || code === 'too-large'
        ? backoff(this.#clock, ++this.#slowFailures, { ...SLOW_RETRY, ...this.#policy })
        : backoff(this.#clock, this.#failures, this.#policy)
    return {
      error: (this.#lastError = lost && status === 410 ? this.#explainLoss(fault, from) : fault),
      move,
      // Clients that were all told the same time should not all return at it.
      // The waits so far were for our offset, and say nothing of the stream that has taken its place.
      waitMs: Math.max(move === 'replaced' ? 0 : wait, retryAfterOf(fault) * (1 + this.#clock.random() / 10)),
    }
  }

  #forgetRefusals(): void {
    this.#refusals = this.#slowFailures = 0
    this.#lastError = undefined
  }

  /** Only a read from the start shows what is lost, so its finding stands while our offset is tried. */
  #explainLoss(fault: StreamDBError, from: ReadFrom): StreamDBError {
    const finding = from === 'start' ? fault : this.#lastError
    return finding?.code === 'history-lost'
      ? finding
      : new StreamDBError('history-lost', GONE, { status: 410 })
  }
}
