import { SNAPSHOT_PATIENCE_MS } from '../protocol/events'
import { ignore } from '../support/async'
import type { Clock } from '../support/host'

const FRAME_MS = 17
/** A stream is busy while it is more than a frame ahead of one message a millisecond. */
const BUSY_BACKLOG = FRAME_MS
/** So a busy stream stays busy through a stall of up to a second, after which its batches come all at once. */
const MOST_BACKLOG = 1000

/** Puts commits off: a busy stream's to the next frame, and an open snapshot's until it has long been silent. */
export class CommitScheduler {
  /** A wait has ended, and no batch has begun another since. */
  isDue = false
  readonly #clock: Clock
  readonly #onDue: () => void
  #backlog = 0
  /** Since the stream became busy, a batch has come within one frame of a commit. */
  #crowded = false
  #lastMessageAt = 0
  #lastCommit = { began: 0, ended: 0 }
  #waitingFor: 'frame' | 'silence' | undefined
  #cancel: () => void = ignore

  constructor(clock: Clock, onDue: () => void) {
    this.#clock = clock
    this.#onDue = onDue
  }

  received(count: number): void {
    if (!count) return
    const now = this.#clock.elapsed()
    const left = Math.max(0, this.#backlog - (now - this.#lastMessageAt))
    this.#backlog = Math.min(MOST_BACKLOG, left + count)
    this.#crowded &&= left > 0
    this.#lastMessageAt = now
  }

  time(commit: () => void): void {
    const began = this.#clock.elapsed()
    commit()
    this.#lastCommit = { began, ended: this.#clock.elapsed() }
  }

  /** Each of these returns false if the commit is due now. */
  untilFrame(): boolean {
    // Asking anew with each batch would put off for ever the commit of a page that gets no frames.
    if (this.#waitingFor === 'frame') return true
    const clock = this.#clock
    const [now, { began, ended }] = [clock.elapsed(), this.#lastCommit]
    // With no time passed, the clock may be a test's frozen one, on which a timer never fires.
    this.#crowded ||= this.#backlog > BUSY_BACKLOG && now > began && now - ended < FRAME_MS
    if (!this.#crowded) return false
    return this.#wait('frame', clock.nextFrame ?? ((run) => clock.after(FRAME_MS, run)))
  }

  untilSnapshotIsStale(): boolean {
    const ms = this.#lastMessageAt + SNAPSHOT_PATIENCE_MS - this.#clock.elapsed()
    return ms > 0 && this.#wait('silence', (run) => this.#clock.after(ms, run))
  }

  stopWaiting(): void {
    this.#cancel()
    this.#waitingFor = undefined
    this.isDue = false
  }

  #wait(what: 'frame' | 'silence', start: (run: () => void) => () => void): true {
    this.stopWaiting()
    this.#waitingFor = what
    this.#cancel = start(() => {
      this.isDue = true
      this.#onDue()
    })
    return true
  }
}
