import { ignore } from '../support/async'
import { Attempt } from '../support/attempt'
import type { Clock } from '../support/host'
import { backoff, Sleep } from '../support/waits'
import { LiveBudget } from '../transport/live-budget'
import type { Claim, Claimant } from '../transport/live-budget'
import { pause } from '../transport/requests'
import type { Remote } from '../transport/requests'
import { GAP_MS } from './format'
import type { News } from './format'
import type { Requests } from './requests'
import { applyNews } from './room'
import type { Room } from './room'

/** A read that ends sooner has failed. The tab polls meanwhile, so there is no hurry to try again. */
const SHORTEST_READ_MS = 1000
const RETRY = { initialDelay: 100, maxDelay: 30_000 }
/** Tabs that were used within one such period rank alike, so that they do not keep ousting each other. */
const PERIOD_MS = 10_000
/** A read that has fallen this far behind is dropped, with the states that wait in its buffers. */
const BEHIND_MS = 1000
/** How long a read that is of no more use is kept open, at most, for the handler to hear of that. */
const HANDOVER_MS = 5000

interface Tab {
  /** Aborts when the tab leaves all its rooms at once. */
  present: AbortSignal
  rooms(): Room[]
  /** The read's `seq` has changed. Resolves once the handler has been told, or could not be. */
  announce(): Promise<void>
}

/** Gives how much longer an event was on its way than the quickest before it, for which no two clocks need agree. */
function lagMeter(clock: Clock): (news: News) => number {
  let quickest = Infinity
  return ({ at }) => {
    if (at === undefined) return 0
    const took = clock.elapsed() - at
    quickest = Math.min(quickest, took)
    return took - quickest
  }
}

/**
 * Holds one SSE response for all of a tab's rooms, if the host's budget of connections allows it. It ranks below
 * every stream, so presence never delays rows. Among tabs, the one that was used last comes first.
 */
export class LiveRead implements Claimant {
  readonly remote: Remote
  readonly claim: Claim
  /** The `seq` of the read, from its first event for as long as its news are used. */
  seq: number | undefined
  readonly #requests: Requests
  readonly #tab: Tab
  readonly #sleep: Sleep
  #budget: LiveBudget | undefined
  #isAllowed = true
  #interrupt: () => void = ignore

  constructor(remote: Remote, requests: Requests, tab: Tab) {
    const { host } = remote
    this.remote = remote
    this.claim = { id: host.id(), since: host.now(), priority: -Infinity }
    this.#requests = requests
    this.#tab = tab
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

  /** Returns false if it failed, or could not keep up. Polls set their own pace, so they suit a slow link. */
  async #read(signal: AbortSignal): Promise<boolean> {
    const { host } = this.remote
    const [rooms, startedAt, lagOf] = [this.#tab.rooms(), host.elapsed(), lagMeter(host)]
    // The connection may outlast its use.
    const [connection, use] = [new Attempt(host, this.#tab.present), new Attempt(host, signal)]
    let isBehind = false
    this.#interrupt = () => use.end()
    const take = (news: News, seq: number): void => {
      if (use.signal.aborted) return
      if (this.seq !== seq) void this.#setSeq(seq)
      isBehind = lagOf(news) > BEHIND_MS
      applyNews(rooms, news)
      if (isBehind) use.end()
    }
    const paths = rooms.map(({ path }) => ({ path }))
    // The polls meet any fault that is not this read's alone, and report it.
    const ended = this.#requests.follow(paths, connection, take).catch(ignore)
    await use.wait(ended).catch(ignore)
    const hasLasted = this.isStreaming && host.elapsed() - startedAt >= SHORTEST_READ_MS
    const wasSound = !isBehind && (use.signal.aborted || hasLasted)
    use.end()
    if (this.isStreaming) await this.#handOver(ended)
    connection.end()
    return wasSound
  }

  /** The handler takes a read that breaks off for a page that has gone, unless it knows that the tab has moved on. */
  async #handOver(ended: Promise<void>): Promise<void> {
    await new Attempt(this.remote.host)
      .allow(HANDOVER_MS)
      .finish(() => Promise.race([this.#setSeq(undefined), ended]))
      .catch(ignore)
  }

  #setSeq(seq: number | undefined): Promise<void> {
    this.seq = seq
    return this.#tab.announce()
  }
}
