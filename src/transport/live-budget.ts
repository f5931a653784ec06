import type { Channel, Host } from '../support/host'
import { getOrAdd } from '../support/maps'
import { Semaphore } from '../support/semaphore'
import { ConnectionLimit } from './connection-limit'
import type { Remote } from './requests'

/** One stream's wish for a live read. */
export interface Claim {
  id: string
  /** When it was made. */
  since: number
  priority: number
}

/** A stream that takes part in its host's budget. */
export interface Claimant {
  readonly claim: Claim
  readonly remote: Remote
  /** An SSE response of its own is open. */
  readonly isStreaming: boolean
  /** Whether it may hold a live read. Called whenever that may have changed. */
  allow(isAllowed: boolean): void
}

/** What a page tells the others: all its claims. With `asks`, they answer with theirs. */
interface Notice {
  page: string
  claims: Claim[]
  asks: boolean
}

/** No more than the connections that live reads leave over, so that the app's own request waits for one turn at most. */
const TURNS_AT_ONCE = 2
const ROLL_CALL_MS = 4000
/** A page that is only busy still holds its connections, so it gets time before it counts as crashed. */
const MISSED_CALLS = 5

const byRank = (a: Claim, b: Claim): number =>
  b.priority - a.priority || a.since - b.since || (a.id < b.id ? -1 : 1)

const budgets = new Map<string, LiveBudget>()

/**
 * Shares out the live reads that a browser can hold to one host, among all streams of all tabs.
 *
 * Each page broadcasts its claims when they change, and every page ranks all claims in the same way:
 * by priority, then by age. Those within the limit hold a live read. No page is in charge, so there is
 * nothing to elect, and it works on plain HTTP, which has no Web Locks. A page that has just joined may
 * hold too many until the others answer, which takes a moment. A page that crashes withdraws nothing,
 * so pages with a stream that is left out call the roll, and forget those that do not answer.
 */
export class LiveBudget {
  readonly turns = new Semaphore(TURNS_AT_ONCE)
  readonly #origin: string
  readonly #host: Host
  readonly #page: string
  readonly #channel: Channel | undefined
  readonly #limit: ConnectionLimit
  readonly #claimants = new Set<Claimant>()
  readonly #otherPages = new Map<string, { claims: Claim[]; missedCalls: number }>()
  #claimCount = 0
  #cancelRollCall: (() => void) | undefined

  /** The budget of the stream's host. Outside a browser there is no limit, and so none. */
  static of({ host, endpoint }: Remote): LiveBudget | undefined {
    if (!host.baseUrl) return undefined
    const { origin } = new URL(endpoint.url)
    return getOrAdd(budgets, origin, () => new LiveBudget(host, origin))
  }

  private constructor(host: Host, origin: string) {
    this.#origin = origin
    this.#host = host
    this.#page = host.id()
    this.#limit = new ConnectionLimit(origin, () => this.#share())
    try {
      this.#channel = host.openChannel?.(`streamdb-live:${origin}`, (notice) => this.#hear(notice as Notice))
    } catch {
      // A browser that blocks site data may deny channels. The page then has a budget of its own.
    }
  }

  /** Whether a stream may hold a second connection for a while. Streams that join meanwhile must still fit. */
  get hasRoom(): boolean {
    return 4 * this.#claimCount <= this.#limit.liveReads
  }

  /** Adds a claimant, or takes note of its new priority. */
  put(claimant: Claimant): void {
    const isFirst = !this.#claimants.size
    this.#claimants.add(claimant)
    this.#announce(isFirst)
    this.#share()
  }

  remove(claimant: Claimant): void {
    this.#claimants.delete(claimant)
    this.#announce(false)
    this.#share()
    if (this.#claimants.size) return
    this.#channel?.close()
    budgets.delete(this.#origin)
  }

  streamingChanged(): void {
    this.#limit.sawOpen([...this.#claimants].filter(({ isStreaming }) => isStreaming).length)
  }

  #announce(asks: boolean): void {
    const claims = [...this.#claimants].map(({ claim }) => claim)
    this.#channel?.post({ page: this.#page, claims, asks } satisfies Notice)
  }

  #hear({ page, claims, asks }: Notice): void {
    if (claims.length) this.#otherPages.set(page, { claims, missedCalls: 0 })
    else this.#otherPages.delete(page)
    if (asks) this.#announce(false)
    this.#share()
  }

  #share(): void {
    const ours = [...this.#claimants]
    const theirs = [...this.#otherPages.values()].flatMap(({ claims }) => claims)
    const ranked = [...ours.map(({ claim }) => claim), ...theirs].sort(byRank)
    this.#claimCount = ranked.length
    this.#limit.watch(ours[0]?.remote, ranked.length)
    const allowed = new Set(ranked.slice(0, this.#limit.liveReads))
    this.#keepCallingRoll(theirs.length > 0 && ours.some(({ claim }) => !allowed.has(claim)))
    for (const claimant of ours) claimant.allow(allowed.has(claimant.claim))
  }

  #keepCallingRoll(isNeeded: boolean): void {
    if (isNeeded) {
      this.#cancelRollCall ??= this.#host.after(ROLL_CALL_MS, () => this.#callRoll())
    } else {
      this.#cancelRollCall?.()
      this.#cancelRollCall = undefined
    }
  }

  #callRoll(): void {
    this.#cancelRollCall = undefined
    for (const [page, heard] of this.#otherPages) {
      if (++heard.missedCalls > MISSED_CALLS) this.#otherPages.delete(page)
    }
    this.#announce(true)
    this.#share()
  }
}
