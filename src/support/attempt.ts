import { abortable, ignore, onAbort } from './async'
import { StreamDBError } from './errors'
import type { Clock } from './host'

/** One try at some I/O. It is aborted with its parent, when its time runs out, or when it ends. */
export class Attempt {
  readonly #controller = new AbortController()
  readonly signal: AbortSignal = this.#controller.signal
  readonly #clock: Clock
  readonly #unlink: () => void
  #cancelTimer: () => void = ignore

  constructor(clock: Clock, parent?: AbortSignal) {
    this.#clock = clock
    this.#unlink = onAbort(parent, () => this.#abort(parent?.reason))
  }

  /** Sets the time left, counted from now. */
  allow(ms: number): this {
    this.#cancelTimer()
    if (!this.signal.aborted) {
      this.#cancelTimer = this.#clock.after(ms, () =>
        this.#abort(new StreamDBError('timeout', `No answer came within ${ms} ms.`)),
      )
    }
    return this
  }

  /** Brings the deadline forward, if it is further off than this. The next `allow` lifts it. */
  allowAtMost(ms: number): void {
    const cancelEarlier = this.#cancelTimer
    this.#cancelTimer = ignore
    const cancelOwn = this.allow(ms).#cancelTimer
    this.#cancelTimer = () => {
      cancelEarlier()
      cancelOwn()
    }
  }

  wait<T>(work: T | PromiseLike<T>): Promise<T> {
    return abortable(work, this.signal)
  }

  /** Waits for the last work of this attempt. */
  async finish<T>(work: (attempt: this) => T | PromiseLike<T>): Promise<T> {
    try {
      return await this.wait(work(this))
    } finally {
      this.end()
    }
  }

  end(): void {
    this.#unlink()
    this.#abort()
  }

  #abort(reason?: unknown): void {
    this.#cancelTimer()
    // Node makes an error for each call, also on a signal that is aborted already.
    if (!this.signal.aborted) this.#controller.abort(reason)
  }
}
