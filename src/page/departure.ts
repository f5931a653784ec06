import { ignore } from '../support/async'
import type { StreamDBError } from '../support/errors'
import type { Clock } from '../support/host'

/** The browser ends the open requests within this time of `beforeunload`, or not at all. */
const CUT_MS = 2000
/** How long the next page may take to come. Until it does, WebKit fails every new request too. */
const NAVIGATION_MS = 10_000
/** What a request that was ended comes out as: ours, or one that the app makes in a callback. */
const CUT_CODES = ['network', 'send-failed', 'callback-failed']

/**
 * Tells a request that a navigation has ended from one that the network has failed.
 *
 * Firefox and WebKit end a page's requests just after `beforeunload`, with the error of a lost connection. The
 * page runs on until the next one has come, or for good if the navigation is cancelled, and no event says which.
 * So nothing stops here, and requests are tried again as ever. But their failures are kept from the app until one
 * of them succeeds, or until too much time has passed for a navigation to be the cause.
 */
export class Departure {
  readonly #clock: Clock
  #excusedUntil = -Infinity
  #wasCut = false
  #cancelTimer: () => void = ignore

  constructor(clock: Clock) {
    this.#clock = clock
  }

  begin(): void {
    this.end()
    this.#excusedUntil = Infinity
    // The app may hold the navigation with a "Leave this page?" dialog. A timer waits for that to close.
    this.#cancelTimer = this.#clock.after(0, () => (this.#excusedUntil = this.#clock.elapsed() + CUT_MS))
  }

  /** Whether the navigation may have caused this error. */
  excuses(error: StreamDBError | undefined): boolean {
    const now = this.#clock.elapsed()
    if (!error || !CUT_CODES.includes(error.code) || now >= this.#excusedUntil) return false
    if (!this.#wasCut) {
      this.#cancelTimer()
      this.#wasCut = true
      this.#excusedUntil = now + NAVIGATION_MS
    }
    return true
  }

  /** A request has succeeded. One that did so before the cut shows nothing. */
  reconnected(): void {
    if (this.#wasCut) this.end()
  }

  end(): void {
    this.#cancelTimer()
    this.#wasCut = false
    this.#excusedUntil = -Infinity
  }
}
