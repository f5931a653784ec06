import { ignore } from '../support/async'
import type { Report, StreamDBError } from '../support/errors'
import type { Clock } from '../support/host'
import { backoff } from '../support/waits'
import { NoUserError } from './users'

/**
 * How long writes wait where waiting has a price. A store that stays full, with its rows gone, may be full of the very
 * writes that wait for it. And debounced calls that `send` may have had hold up the unsaved writes behind them.
 */
const PATIENCE_MS = 5000

/** What is wrong with the store, and when to try it again. Each kind of failure is reported once while it lasts. */
export class Health {
  /** Why the last exchange failed. */
  failure: StreamDBError | undefined
  /** Why rows cannot be stored, although writes may be. */
  rowFailure: StreamDBError | undefined
  /** Rows are not offered to the store until the next retry. */
  rowsWait = false
  readonly #clock: Clock
  readonly #report: Report
  readonly #retry: () => void
  #failures = 0
  #failingSince = 0
  #cancelRetry: () => void = ignore

  constructor(clock: Clock, report: Report, retry: () => void) {
    this.#clock = clock
    this.#report = report
    this.#retry = retry
  }

  get error(): StreamDBError | undefined {
    return this.failure ?? this.rowFailure
  }

  /** The store is failing, and waiting for it may help. It does not where a newer release or another stream has it. */
  get isWorthWaiting(): boolean {
    const code = this.failure?.code
    if (code === 'storage-full') return this.hasJustFailed
    return !!code && code !== 'storage-newer' && code !== 'storage-taken'
  }

  /** It has been failing for less than `PATIENCE_MS`. */
  get hasJustFailed(): boolean {
    return this.#clock.elapsed() - this.#failingSince < PATIENCE_MS
  }

  succeeded(rowsAreStored: boolean): void {
    this.failure = undefined
    if (rowsAreStored && !this.rowsWait) this.rowFailure = undefined
    if (!this.error) this.#failures = 0
  }

  failed(error: StreamDBError, part: 'failure' | 'rowFailure'): void {
    const isNews =
      this.error?.code !== error.code || this.error instanceof NoUserError !== error instanceof NoUserError
    this.#cancelRetry()
    if (!this.failure) this.#failingSince = this.#clock.elapsed()
    this[part] = isNews ? error : this.error
    this.rowsWait = true
    if (error.code !== 'storage-newer') {
      this.#cancelRetry = this.#clock.after(
        backoff(this.#clock, ++this.#failures, { maxDelay: 30_000 }),
        () => {
          this.rowsWait = false
          this.#retry()
        },
      )
    }
    if (isNews && !(error instanceof NoUserError)) this.#report(error)
  }

  stopRetrying(): void {
    this.#cancelRetry()
    this.rowsWait = false
  }
}
