import type { Clock } from '../support/host'

export type SseUse = 'never' | 'tried' | 'trusted'

const FIRST_RETRY_MS = 30_000
const LAST_RETRY_MS = 600_000
const STRIKES = 3

/**
 * Chooses between SSE and long-poll, from how SSE has behaved. SSE is dropped at once when it is refused
 * or buffered, and after three strikes when it fails in ways that may be chance. It is then tried again
 * after a wait that doubles with each fallback. A fallback is taken back if plain requests fail too.
 */
export class LiveMode {
  readonly #clock: Clock
  readonly #alwaysTrusted: boolean
  #sseFrom: number
  #strikes = 0
  #fallbacks = 0
  /** SSE has delivered since the last fault. */
  #proven = false
  /** This server opens an SSE response with a control event, so no response of its own is silent. */
  #greets = false
  /** No live request has been made since the last fallback. */
  #justFell = false

  /** With `sse: 'trusted'`, the app has said that silence means an idle stream. */
  constructor(clock: Clock, sse: SseUse) {
    this.#clock = clock
    this.#sseFrom = sse === 'never' ? Infinity : -Infinity
    this.#alwaysTrusted = sse === 'trusted'
  }

  /** While SSE is on trial after a fallback, the status still says long-poll. */
  get shown(): 'sse' | 'long-poll' {
    return this.#fallbacks && !this.#proven ? 'long-poll' : this.#next
  }

  /** An SSE response that begins with silence means an idle stream, not a proxy that buffers. */
  get trusted(): boolean {
    return this.#alwaysTrusted || (this.#proven && !this.#greets)
  }

  get #next(): 'sse' | 'long-poll' {
    return this.#clock.elapsed() >= this.#sseFrom ? 'sse' : 'long-poll'
  }

  /** The mode of the request that is about to be made. */
  choose(): 'sse' | 'long-poll' {
    this.#justFell = false
    return this.#next
  }

  /** An SSE response gave its first batch. */
  opened(isEmpty: boolean): void {
    this.#proven = true
    this.#greets ||= isEmpty
  }

  /** SSE carried data, or lasted. */
  worked(): void {
    this.#strikes = this.#fallbacks = 0
  }

  /** SSE went silent, so it must show again that it delivers. */
  distrust(): void {
    this.#proven = false
  }

  /** SSE failed in a way that may be chance, which is likelier if the response had `opened`. */
  strike(opened: boolean): void {
    if ((this.#strikes += opened ? 0.5 : 1) >= STRIKES || this.#fallbacks) this.fallBack()
  }

  fallBack(): void {
    this.#sseFrom = this.#clock.elapsed() + Math.min(LAST_RETRY_MS, FIRST_RETRY_MS * 2 ** this.#fallbacks++)
    this.#strikes = 0
    this.#proven = false
    this.#justFell = true
  }

  /** Plain requests fail too, so SSE was not at fault. */
  forgive(): void {
    if (this.#justFell) {
      this.#sseFrom = -Infinity
      this.#fallbacks--
    }
    this.#strikes = 0
    this.#proven = this.#justFell = false
  }
}
