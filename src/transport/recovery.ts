import { StreamDBError } from '../support/errors'
import type { Clock } from '../support/host'
import { backoff } from '../support/waits'
import type { BackoffPolicy } from '../support/waits'
import { retryAfterOf } from './response'

/** The first 410 may be a server shutting down. */
const REFUSALS_BEFORE_REBUILD = 3
const OFFSET_REFUSALS = [400, 410, 416]
const SLOW_RETRY = { initialDelay: 1000, maxDelay: 30_000 }
/** A connection that lasted this long starts its backoff afresh. */
const STABLE_MS = 5000
const HISTORY_LOST = 'The server no longer has this history (410). Pass loadSnapshot, with a recent offset.'

/** Where a failed read began. `start` is any read of a history that is not yet on screen. */
type ReadFrom = 'live' | 'offset' | 'start'

interface Verdict {
  error: StreamDBError
  /** `rewind` goes back to the stored offset, in case the server comes to know it again. */
  move?: 'rebuild' | 'rewind'
  waitMs: number
}

/** Decides, from the run of failures so far, how long the reader waits and where it reads next. */
export class Recovery {
  /** A rebuild was tried, and the server refused that too. */
  startIsGone = false
  readonly #clock: Clock
  readonly #policy: BackoffPolicy | undefined
  #failures = 0
  #slowFailures = 0
  #refusals = 0
  #misses = 0
  #caughtUpAt = Infinity
  #replacedAt = -Infinity

  constructor(clock: Clock, policy: BackoffPolicy | undefined) {
    this.#clock = clock
    this.#policy = policy
  }

  /** A read succeeded. Only one that `advanced` ends the backoff, or a flapping server would cause a storm. */
  answered(advanced: boolean): void {
    this.#refusals = this.#misses = this.#slowFailures = 0
    if (advanced) this.#failures = 0
  }

  caughtUp(): void {
    this.#caughtUpAt = this.#clock.now()
  }

  /** Notes a 404, and returns whether it is the first in a row. */
  missing(): boolean {
    this.startIsGone = false
    return !this.#misses++
  }

  /** Notes a sign that the stream was replaced, and returns whether it is the first in a while. */
  replaced(): boolean {
    const before = this.#replacedAt
    return (this.#replacedAt = this.#clock.now()) - before > STABLE_MS
  }

  judge(error: StreamDBError, from: ReadFrom): Verdict {
    const { status = 0 } = error
    if (this.#clock.now() - this.#caughtUpAt > STABLE_MS) this.#failures = 0
    this.#caughtUpAt = Infinity
    this.#failures++

    const refused = from !== 'live' && OFFSET_REFUSALS.includes(status)
    const lasting = refused && ++this.#refusals >= REFUSALS_BEFORE_REBUILD
    const lost = lasting && (this.startIsGone ||= from === 'start')
    const wait =
      lost || status === 404 || error.code === 'too-large'
        ? backoff(this.#clock, ++this.#slowFailures, { ...SLOW_RETRY, ...this.#policy })
        : backoff(this.#clock, this.#failures, this.#policy)
    return {
      error: lost && status === 410 ? new StreamDBError('history-lost', HISTORY_LOST, { status }) : error,
      move: lasting ? (from === 'start' ? 'rewind' : 'rebuild') : undefined,
      // Clients that were all told the same time should not all return at it.
      waitMs: Math.max(wait, retryAfterOf(error) * (1 + this.#clock.random() / 10)),
    }
  }
}
