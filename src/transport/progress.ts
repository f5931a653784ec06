import type { Clock } from '../support/host'
import type { Progress } from './connection'

const NONE: Progress = { events: 0, bytes: 0 }
const STEP_MS = 100

/** Adds up the pages of one catch-up, and shows the sum after each, and as a long one arrives. */
export class ProgressMeter {
  readonly #clock: Clock
  readonly #show: (progress: Progress) => void
  #whole = NONE
  #latest = NONE
  #cancelTimer: (() => void) | undefined

  constructor(clock: Clock, show: (progress: Progress) => void) {
    this.#clock = clock
    this.#show = show
  }

  /** What the page in flight holds so far. A page that fails is counted afresh. */
  reading(events: number, bytes: number): void {
    this.#latest = { events: this.#whole.events + events, bytes: this.#whole.bytes + bytes }
    this.#cancelTimer ??= this.#clock.after(STEP_MS, () => this.#flush())
  }

  /** Call when a request ends, however it ends. */
  stop(): void {
    this.#cancelTimer?.()
    this.#cancelTimer = undefined
  }

  pageRead(isLast: boolean): void {
    this.#whole = this.#latest
    this.#flush()
    if (isLast) this.reset()
  }

  reset(): void {
    this.#whole = this.#latest = NONE
  }

  #flush(): void {
    this.stop()
    if (this.#latest.events) this.#show(this.#latest)
  }
}
