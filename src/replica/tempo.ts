import type { Clock } from '../support/host'

/** A stream is busy once it delivers more than BUSY_MESSAGES within about BUSY_WINDOW_MS. */
const BUSY_MESSAGES = 100
const BUSY_WINDOW_MS = 100
const FRAME_MS = 17
/** A producer that died inside a snapshot must not hold its readers for ever. */
const SNAPSHOT_PATIENCE_MS = 60_000

/** Puts commits off: a busy stream's to the next frame, and an open snapshot's until it has long been silent. */
export class Tempo {
  readonly #clock: Clock
  #load = 0
  #lastMessageAt = 0
  #committedAt = 0

  constructor(clock: Clock) {
    this.#clock = clock
  }

  received(count: number): void {
    if (!count) return
    const now = this.#clock.now()
    this.#load = this.#load * Math.max(0, 1 - (now - this.#lastMessageAt) / BUSY_WINDOW_MS) + count
    this.#lastMessageAt = now
  }

  committed(): void {
    this.#committedAt = this.#clock.now()
  }

  /** Each of these returns the undo, or nothing if the commit is due now. */
  untilFrame(commit: () => void): (() => void) | undefined {
    const clock = this.#clock
    const since = clock.now() - this.#committedAt
    // With no time passed, the clock may be a test's frozen one, on which a timer never fires.
    if (this.#load <= BUSY_MESSAGES || since <= 0) return undefined
    return clock.nextFrame?.(commit) ?? (since < FRAME_MS ? clock.after(FRAME_MS - since, commit) : undefined)
  }

  untilSnapshotIsStale(commit: () => void): (() => void) | undefined {
    const wait = this.#lastMessageAt + SNAPSHOT_PATIENCE_MS - this.#clock.now()
    return wait > 0 ? this.#clock.after(wait, commit) : undefined
  }
}
