import type { Clock } from '../support/host'

const FIRST_RETRY_MS = 30_000
const LAST_RETRY_MS = 600_000
const STRIKES = 3

/** Chooses between SSE and long-poll, from how SSE has behaved. */
export class LiveMode {
  /** SSE has delivered since the last fault, so silence on it means an idle stream. */
  proven = false
  readonly #clock: Clock
  #sseFrom: number
  #strikes = 0
  #fallbacks = 0

  constructor(clock: Clock, allowSse: boolean) {
    this.#clock = clock
    this.#sseFrom = allowSse ? -Infinity : Infinity
  }

  get next(): 'sse' | 'long-poll' {
    return this.#clock.now() >= this.#sseFrom ? 'sse' : 'long-poll'
  }

  /** While SSE is on trial after a fallback, the status still says long-poll. */
  get shown(): 'sse' | 'long-poll' {
    return this.#fallbacks && !this.proven ? 'long-poll' : this.next
  }

  /** SSE carried data, or lasted. */
  worked(): void {
    this.#strikes = this.#fallbacks = 0
  }

  /** SSE failed in a way that may be chance. */
  strike(): void {
    if (++this.#strikes >= STRIKES || this.#fallbacks) this.fallBack()
  }

  fallBack(): void {
    this.#sseFrom = this.#clock.now() + Math.min(LAST_RETRY_MS, FIRST_RETRY_MS * 2 ** this.#fallbacks++)
    this.#strikes = 0
    this.proven = false
  }

  /** Plain requests fail too, so SSE was not at fault. */
  forgive(): void {
    this.#strikes = 0
    this.proven = false
  }
}
