import { defer } from '../support/async'
import type { Deferred } from '../support/async'

/** Runs one round of work at a time. Requests made during a round share the next one. */
export class SerialTask {
  readonly #run: (signal: AbortSignal) => Promise<void>
  #awake = new AbortController()
  #next: Deferred | undefined
  #running = false
  #ended = false

  constructor(run: (signal: AbortSignal) => Promise<void>) {
    this.#run = run
  }

  get asleep(): boolean {
    return this.#awake.signal.aborted
  }

  get busy(): boolean {
    return this.#running
  }

  /** Resolves after a whole round that began after the call, or at `end()`. */
  request(): Promise<void> {
    if (this.#ended) return Promise.resolve()
    const next = (this.#next ??= defer())
    void this.#drain()
    return next.promise
  }

  /** Aborts the current round. Requests wait for `wake()`. */
  sleep(): void {
    this.#awake.abort()
  }

  wake(): void {
    if (this.#ended || !this.asleep) return
    this.#awake = new AbortController()
    void this.request()
  }

  end(): void {
    this.#ended = true
    this.sleep()
    this.#next?.resolve()
  }

  async #drain(): Promise<void> {
    if (this.#running) return
    this.#running = true
    // Lets the requests of one tick share a round.
    await Promise.resolve()
    while (this.#next && !this.asleep) {
      const { resolve } = this.#next
      const { signal } = this.#awake
      this.#next = undefined
      await this.#run(signal)
      if (signal.aborted) void this.request().then(resolve)
      else resolve()
    }
    this.#running = false
  }
}
