import { LiveBudget } from './live-budget'
import type { Claim, Claimant } from './live-budget'
import { pause } from './requests'
import type { Remote } from './requests'

const TURN_MS = 4000
/** For a moment after a write its echo is due, so turns come quickly. */
const ECHO = { withinMs: 2000, turnMs: 250 }
/** Streams that changed within one such period rank alike, so that busy ones do not keep ousting each other. */
const PERIOD_MS = 30_000

/**
 * One stream's place in its host's budget: it holds a live read, or catches up once a turn. Its priority
 * is a time. News from the stream raises it to the start of the current period, and a write of ours to
 * a whole period ahead, so the latest writers come first, then streams that change, then the oldest.
 */
export class Turns implements Claimant {
  readonly remote: Remote
  readonly claim: Claim
  isStreaming = false
  readonly #onChange: () => void
  #budget: LiveBudget | undefined
  #isAllowed = true
  #writtenAt = -Infinity

  constructor(remote: Remote, onChange: () => void) {
    this.remote = remote
    this.claim = { id: '', since: 0, priority: 0 }
    this.#onChange = onChange
  }

  get mayHoldOne(): boolean {
    return this.#isAllowed
  }

  get mayHoldTwo(): boolean {
    return this.#budget?.hasRoom ?? true
  }

  /** Waits for the next turn, which lasts until `endTurn`. The jitter spreads out streams that were opened together. */
  async awaitTurn(signal: AbortSignal): Promise<void> {
    const { host } = this.remote
    if (host.elapsed() - this.#writtenAt < ECHO.withinMs) return pause(host, signal, ECHO.turnMs)
    await pause(host, signal, TURN_MS * (1 - host.random() / 4))
    await this.#budget?.turns.enter(this, signal)
    if (signal.aborted) this.endTurn()
  }

  endTurn(): void {
    this.#budget?.turns.leave(this)
  }

  join(): void {
    if (this.#budget || !(this.#budget = LiveBudget.of(this.remote))) return
    const { host } = this.remote
    Object.assign(this.claim, { id: host.id(), since: host.now() })
    this.#budget.put(this)
  }

  leave(): void {
    this.endTurn()
    this.#budget?.remove(this)
    this.#budget = undefined
  }

  allow(isAllowed: boolean): void {
    if (isAllowed === this.#isAllowed) return
    this.#isAllowed = isAllowed
    this.#onChange()
  }

  setStreaming(isStreaming: boolean): void {
    this.isStreaming = isStreaming
    this.#budget?.streamingChanged()
  }

  changed(): void {
    if (this.#budget) this.#raise(Math.floor(this.remote.host.now() / PERIOD_MS) * PERIOD_MS)
  }

  written(): void {
    this.#writtenAt = this.remote.host.elapsed()
    const priority = this.#writtenAt + PERIOD_MS
    // Every change of priority is broadcast, so a writer that has its live read renews it once a second.
    if (!this.#isAllowed || priority - this.claim.priority > 1000) this.#raise(priority)
  }

  #raise(priority: number): void {
    if (priority <= this.claim.priority) return
    this.claim.priority = priority
    this.#budget?.put(this)
  }
}
