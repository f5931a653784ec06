import { storageError } from '../storage/adapter'
import type { StoreAccess } from '../storage/runs'
import { ignore } from '../support/async'
import { StreamDBError } from '../support/errors'
import type { Report } from '../support/errors'
import type { Clock } from '../support/host'
import { backoff } from '../support/waits'

/** A refetch that was refused is not asked for again sooner than this. */
const REFETCH_GAP_MS = 60_000

export const rowsGone = (): StreamDBError =>
  new StreamDBError('storage-damaged', 'The stored rows are gone. Fetching them again.')

export const runsReplaced = (): StreamDBError =>
  new StreamDBError(
    'storage-failed',
    'The stored rows have been replaced, and the new ones could not be read yet.',
  )

/**
 * What a tab does when it cannot read the rows that it left in the store. It keeps what it shows, says why in the
 * status, and has the stream read again. Meanwhile it keeps trying a store that may only be slow or closed.
 */
export class RunHealth {
  error: StreamDBError | undefined
  /** A refetch by another tab has taken the place of this tab's runs, and is a little behind them. That is no error yet. */
  isReplaced = false
  readonly #clock: Clock
  readonly #report: Report
  readonly #onChange: () => void
  #refetch: AbortController | undefined
  #refetchFrom = -Infinity
  #failures = 0
  #cancelRetry: () => void = ignore

  constructor(clock: Clock, report: Report, onChange: () => void) {
    this.#clock = clock
    this.#report = report
    this.#onChange = onChange
  }

  /** Only other rows can mend this. */
  get isLost(): boolean {
    return this.error?.code === 'storage-damaged'
  }

  failed(thrown: unknown, access: StoreAccess): StreamDBError {
    const error = storageError(thrown)
    if (!this.isLost && error.code !== this.error?.code) {
      this.error = error
      this.#report(error)
      this.#onChange()
    }
    if (!this.isLost) this.retryLater(access)
    this.askForRefetch(access)
    return error
  }

  /** Asks for an exchange, after which failed loads are tried again. */
  retryLater(access: StoreAccess): void {
    this.#cancelRetry()
    this.#cancelRetry = this.#clock.after(backoff(this.#clock, ++this.#failures), () => void access.sync())
  }

  askForRefetch(access: StoreAccess): void {
    if (!(this.error || this.isReplaced) || this.#refetch || this.#clock.elapsed() < this.#refetchFrom) return
    const refetch = (this.#refetch = new AbortController())
    access.refetch(refetch.signal).catch(() => {
      if (this.#refetch !== refetch) return
      this.#refetch = undefined
      this.#refetchFrom = this.#clock.elapsed() + REFETCH_GAP_MS
    })
  }

  recovered(): void {
    const hadError = !!this.error
    this.stop()
    this.error = undefined
    this.#failures = 0
    this.#refetchFrom = -Infinity
    if (hadError) this.#onChange()
  }

  stop(): void {
    this.#cancelRetry()
    this.#refetch?.abort()
    this.#refetch = undefined
  }
}
