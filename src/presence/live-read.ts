import { ignore } from '../support/async'
import { Attempt } from '../support/attempt'
import { backoff, Sleep } from '../support/waits'
import { LiveBudget } from '../transport/live-budget'
import type { Claim, Claimant } from '../transport/live-budget'
import { pause } from '../transport/requests'
import type { Remote } from '../transport/requests'
import { GAP_MS } from './format'
import type { Requests } from './requests'
import { applyNews } from './room'
import type { Room } from './room'

/** A read that ends sooner has failed. The tab polls meanwhile, so there is no hurry to try again. */
const SHORTEST_READ_MS = 1000
const RETRY = { initialDelay: 100, maxDelay: 30_000 }
/** Tabs that were used within one such period rank alike, so that they do not keep ousting each other. */
const PERIOD_MS = 10_000

/**
 * Holds one SSE response for all of a tab's rooms, if the host's budget of connections allows it. It ranks below
 * every stream, so presence never delays rows. Among tabs, the one that was used last comes first.
 */
export class LiveRead implements Claimant {
  readonly remote: Remote
  readonly claim: Claim
  /** The `seq` of the read, from its first event to its end. */
  seq: number | undefined
  readonly #requests: Requests
  readonly #rooms: () => Room[]
  readonly #onChange: () => void
  readonly #sleep: Sleep
  #budget: LiveBudget | undefined
  #isAllowed = true
  #interrupt: () => void = ignore

  constructor(remote: Remote, requests: Requests, rooms: () => Room[], onChange: () => void) {
    const { host } = remote
    this.remote = remote
    this.claim = { id: host.id(), since: host.now(), priority: -Infinity }
    this.#requests = requests
    this.#rooms = rooms
    this.#onChange = onChange
    this.#sleep = new Sleep(host)
  }

  get isStreaming(): boolean {
    return this.seq !== undefined
  }

  async run(signal: AbortSignal): Promise<void> {
    const { host } = this.remote
    this.#budget = LiveBudget.of(this.remote)
    this.used()
    for (let failures = 0; await this.#awaitTurn(signal);) {
      if (!this.#isAllowed) await this.#sleep.take(signal)
      else if (await this.#read(signal)) failures = 0
      else await this.#sleep.take(signal, backoff(host, ++failures, RETRY))
    }
    this.#budget?.remove(this)
  }

  allow(isAllowed: boolean): void {
    if (isAllowed === this.#isAllowed) return
    this.#isAllowed = isAllowed
    this.restart()
  }

  used(): void {
    const priority = Math.floor(this.remote.host.now() / PERIOD_MS) - Number.MAX_SAFE_INTEGER
    if (priority <= this.claim.priority) return
    this.claim.priority = priority
    this.#budget?.put(this)
  }

  /** Call when the rooms have changed, or the read may be dead. */
  restart(): void {
    this.#interrupt()
    this.#sleep.wake()
  }

  /** Returns false once it has been stopped. */
  async #awaitTurn(signal: AbortSignal): Promise<boolean> {
    // This lets the other tabs state their claims, and the rooms of one render gather.
    await pause(this.remote.host, signal, GAP_MS)
    await this.#requests.takeTurn(signal)
    return !signal.aborted
  }

  /** Returns false if it failed. */
  async #read(signal: AbortSignal): Promise<boolean> {
    const { host } = this.remote
    const [rooms, attempt, startedAt] = [this.#rooms(), new Attempt(host, signal), host.elapsed()]
    let wasInterrupted = false
    this.#interrupt = () => {
      wasInterrupted = true
      attempt.end()
    }
    const paths = rooms.map(({ path }) => ({ path }))
    // The polls meet any fault that is not this read's alone, and report it.
    await this.#requests
      .follow(paths, attempt, (news, seq) => {
        this.#setSeq(seq)
        applyNews(rooms, news)
      })
      .catch(ignore)
    attempt.end()
    const hasLasted = this.isStreaming && host.elapsed() - startedAt >= SHORTEST_READ_MS
    this.#setSeq(undefined)
    return wasInterrupted || hasLasted
  }

  #setSeq(seq: number | undefined): void {
    if (seq === this.seq) return
    this.seq = seq
    this.#onChange()
  }
}
