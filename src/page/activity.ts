import { ignore } from '../support/async'
import type { Host } from '../support/host'

/** How long a hidden page stays connected for a write or an `awaitTxId`. */
const HOLD_MS = 30_000

/** Decides whether this tab should be connected. */
export class Activity {
  /** Reasons that stop the connection whatever else is true. */
  readonly stops = new Set<'pause' | 'frozen'>()
  readonly #host: Host
  readonly #graceMs: number
  readonly #onChange: () => void
  #graceUntil = -Infinity
  #holdUntil = -Infinity
  #timerAt = Infinity
  #cancelTimer: () => void = ignore

  constructor(host: Host, pauseWhenHidden: boolean | number, onChange: () => void) {
    this.#host = host
    this.#graceMs = pauseWhenHidden === false ? Infinity : pauseWhenHidden === true ? 0 : pauseWhenHidden
    this.#onChange = onChange
  }

  /** Call at the start, and whenever the page is hidden or shown. */
  visibilityChanged(): void {
    this.#graceUntil = this.#host.elapsed() + this.#graceMs
    this.extendHold()
  }

  extendHold(): void {
    this.#holdUntil = this.#host.elapsed() + HOLD_MS
  }

  /** An `explicit` call waits for the stream; `waiting` is a write or an `awaitTxId`. */
  wantsConnection(explicit: boolean, waiting: boolean): boolean {
    const stopped = this.stops.size > 0
    const needsReason = !stopped && !explicit && this.#host.page.hidden()
    const until = needsReason ? Math.max(this.#graceUntil, waiting ? this.#holdUntil : 0) : Infinity
    const wanted = !stopped && this.#host.elapsed() < until
    this.#recheckAt(wanted ? until : Infinity)
    return wanted
  }

  close(): void {
    this.#recheckAt(Infinity)
  }

  #recheckAt(time: number): void {
    if (time === this.#timerAt) return
    this.#cancelTimer()
    this.#timerAt = time
    if (time === Infinity) return
    this.#cancelTimer = this.#host.after(time - this.#host.elapsed(), () => {
      this.#timerAt = Infinity
      this.#onChange()
    })
  }
}
