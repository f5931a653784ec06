import { LEASE_MS } from '../../presence/format'
import type { Leave } from '../../presence/format'
import type { ServerHost } from '../host'
import type { Relay } from './relay'
import { tabOf } from './seats'
import type { Seat, Seats } from './seats'

/** A leave names no stream, since it does not pass `authorize`. */
const TOPIC = 'presence'

/** The tabs that have left, in all of a handler's streams. Each is named by the digest of its secret. */
export class Departures {
  readonly #host: ServerHost
  readonly #relay: Relay | undefined
  readonly #streams = new Set<Seats>()
  /** The oldest first. A leave is kept for a while, since it may have overtaken one of its tab's requests. */
  readonly #byTab = new Map<string, { seq: number; endsAt: number }>()
  #unlisten: (() => void) | undefined

  constructor(host: ServerHost, relay: Relay | undefined) {
    this.#host = host
    this.#relay = relay
  }

  /** Has the tabs that leave taken out of these seats. Returns the undo. */
  watch(seats: Seats): () => void {
    if (!this.#streams.size)
      this.#unlisten = this.#relay?.listen(TOPIC, (notice) => notice.kind === 'leave' && this.#hear(notice))
    this.#streams.add(seats)
    return () => {
      if (this.#streams.delete(seats) && !this.#streams.size) this.#unlisten?.()
    }
  }

  /** Whether the leave ends a seat on this instance, which shows that its sender once passed `authorize`. */
  endsSeat({ tab, seq }: Leave): boolean {
    return [...this.#streams].some((seats) => seats.ofTab(tab).some((seat) => seat.seq < seq))
  }

  /** Whether the seat's tab has left since it took it. */
  covers(seat: Seat): boolean {
    return seat.seq < (this.#byTab.get(tabOf(seat))?.seq ?? -Infinity)
  }

  take(leave: Leave): void {
    this.#hear(leave)
    this.#relay?.send(TOPIC, { kind: 'leave', ...leave })
  }

  #hear({ tab, seq }: Leave): void {
    const now = this.#host.elapsed()
    for (const [oldest, { endsAt }] of this.#byTab) {
      if (endsAt > now) break
      this.#byTab.delete(oldest)
    }
    if (seq <= (this.#byTab.get(tab)?.seq ?? -Infinity)) return
    this.#byTab.delete(tab)
    this.#byTab.set(tab, { seq, endsAt: now + LEASE_MS })
    for (const seats of this.#streams)
      for (const seat of seats.ofTab(tab)) if (seat.seq < seq) seats.remove(seat)
  }
}
