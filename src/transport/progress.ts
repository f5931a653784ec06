import type { Clock } from '../support/host'
import type { Progress } from './connection'

const NONE: Progress = { events: 0, bytes: 0 }
const STEP_MS = 100

/** Adds up the pages of one catch-up, and shows the sum a few times a second. */
export class ProgressMeter {
  readonly #clock: Clock
  readonly #show: (progress: Progress) => void
  #whole = NONE
  #latest = NONE
  #shownAt = 0

  constructor(clock: Clock, show: (progress: Progress) => void) {
    this.#clock = clock
    this.#show = show
  }

  /** What the page in flight holds so far. A page that fails is counted afresh. */
  reading(events: number, bytes: number): void {
    this.#latest = { events: this.#whole.events + events, bytes: this.#whole.bytes + bytes }
    if (this.#clock.now() - this.#shownAt >= STEP_MS) this.#flush()
  }

  pageRead(isLast: boolean): void {
    this.#whole = this.#latest
    if (!isLast) return
    this.#flush()
    this.reset()
  }

  reset(): void {
    this.#whole = this.#latest = NONE
  }

  #flush(): void {
    if (!this.#latest.events) return
    this.#shownAt = this.#clock.now()
    this.#show(this.#latest)
  }
}
