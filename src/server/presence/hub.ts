import { HEARTBEAT_MS, LEASE_MS } from '../../presence/format'
import type { RoomPath } from '../../presence/format'
import { ignore } from '../../support/async'
import type { Setup } from '../setup'
import type { Backlog } from './backlog'
import type { Departures } from './departures'
import type { Stated } from './read-statement'
import type { Notice, Relay } from './relay'
import { isOfAuthor, Seats } from './seats'
import type { Seat } from './seats'
import type { Sight, View } from './sight'

/** A poll that changes nothing is passed over, while the lease is this fresh. */
const FRESH_MS = HEARTBEAT_MS / 2
/** A tab whose live read broke off says at once that it is still there, unless it has gone. */
const CUT_MS = 1000
/** The other instances are asked twice, since the log may not have been listening yet. Then all have answered. */
const HELLO_MS = 400

/** Who sent a request. */
export interface Caller {
  user: string
  peer: string
}

/** A live read. */
export interface Follower extends Caller {
  backlog: Backlog
  wake(): void
  /** The tab then comes back through `authorize`. */
  end(): void
}

/** One stream's presence on one instance. A tab's requests may each reach another instance, so all hold every seat. */
export class Hub {
  readonly seats: Seats
  readonly followers = new Set<Follower>()
  /** False until the other instances have had time to tell their seats. */
  knowsEveryone = true
  readonly #setup: Setup
  readonly #send: (notice: Notice) => void
  readonly #departures: Departures
  readonly #unwatch: () => void
  readonly #unlisten: (() => void) | undefined
  /** The seats that came to this instance from their tabs. */
  readonly #own = new WeakSet<Seat>()
  /** By peer: the undo of `guard`. */
  readonly #guards = new Map<string, () => void>()
  #cancelTimer: () => void = ignore

  constructor(stream: string, setup: Setup, departures: Departures, relay: Relay | undefined) {
    const topic = `presence:${stream}`
    this.#setup = setup
    this.seats = new Seats(setup.host, (seat) => this.#tellFollowers((backlog) => backlog.note(seat)))
    this.#departures = departures
    this.#unwatch = departures.watch(this.seats)
    this.#send = (notice) => relay?.send(topic, notice)
    this.#unlisten = relay?.listen(topic, (notice) => this.#hear(notice))
    if (relay) this.#askAround(2)
  }

  /** Returns the indexes of the rooms that are over the user's limit. The tab keeps the seats that it has. */
  take({ kind, seq, read, rooms }: Stated, { user, peer }: Caller, view: View): number[] {
    const entering: { seat: Seat; index: number }[] = []
    for (const [room, { state, index }] of rooms) {
      const seat = { room, peer, user, seq, read, state: view.open.has(room) ? state : undefined }
      const held = this.seats.find(seat)
      const isSame = held && held.seat.state === seat.state && held.seat.read === read
      if (seat.state !== undefined && held?.seat.state === undefined) entering.push({ seat, index })
      else if (!(kind === 'poll' && isSame && held.ms > LEASE_MS - FRESH_MS)) this.#put(seat)
    }
    const admitted = entering.length ? entering.splice(0, this.#placesLeft(user)) : []
    for (const { seat } of admitted) this.#put(seat)
    this.#forgetUnshown(user)
    return entering.map(({ index }) => index)
  }

  cut({ user, peer }: Caller, read: Seat['read']): void {
    const notice: Notice = { kind: 'cut', user, peer, read }
    this.#hear(notice)
    this.#send(notice)
  }

  /** Withdraws the seats that this tab took here as soon as its user stops seeing their rows. It closes `sight`. */
  guard({ user, peer }: Caller, sight: Sight): void {
    const unguard = (): void => {
      this.#guards.delete(peer)
      cancelTimer()
      sight.close()
    }
    const cancelTimer = this.#setup.host.inBackground(LEASE_MS, unguard)
    const withdrawHidden = (): void => {
      for (const seat of this.seats.ofUser(user)) {
        const isGuarded = seat.peer === peer && seat.state !== undefined && this.#own.has(seat)
        if (isGuarded && !sight.admits(JSON.parse(seat.room) as RoomPath))
          this.#put({ ...seat, state: undefined })
      }
    }
    this.#guards.get(peer)?.()
    this.#guards.set(peer, unguard)
    // If the sight is lost, the tab's next request is checked anew.
    sight.follow(withdrawHidden, unguard)
  }

  /** The user's tabs stay only if they pass `authorize` again. */
  revoke(author: string): void {
    for (const { peer, end } of this.followers) if (isOfAuthor(peer, author)) end()
    // The others are told too: one may have heard of the revocation before it heard of the seat.
    for (const seat of this.seats.shown()) if (isOfAuthor(seat.peer, author)) this.cut(seat, seat.read)
  }

  close(): void {
    for (const follower of this.followers) follower.end()
    for (const unguard of this.#guards.values()) unguard()
    this.#cancelTimer()
    this.#unwatch()
    this.#unlisten?.()
    this.seats.close()
  }

  #put(seat: Seat): void {
    if (this.#departures.covers(seat) || !this.seats.put(seat, LEASE_MS)) return
    this.#own.add(seat)
    this.#send({ kind: 'seat', seat, ms: LEASE_MS })
  }

  #placesLeft(user: string): number {
    const shown = this.seats.ofUser(user).filter(({ state }) => state !== undefined)
    return Math.max(0, this.#setup.limits.presenceRooms - shown.length)
  }

  /** The seats that are not shown count towards no limit, so the oldest go once there are many. */
  #forgetUnshown(user: string): void {
    const most = this.#setup.limits.presenceRooms
    if (this.seats.countOf(user) <= 2 * most) return
    const unshown = this.seats.ofUser(user).filter(({ state }) => state === undefined)
    for (const seat of unshown.slice(0, -most / 2)) this.seats.remove(seat)
  }

  #hear(notice: Notice): void {
    if (notice.kind === 'seat') {
      if (!this.#departures.covers(notice.seat)) this.seats.put(notice.seat, notice.ms)
      this.#forgetUnshown(notice.seat.user)
    } else if (notice.kind === 'cut') {
      for (const seat of this.seats.ofUser(notice.user)) {
        if (seat.peer === notice.peer && seat.read === notice.read) this.seats.shorten(seat, CUT_MS)
      }
    } else if (notice.kind === 'hello') {
      for (const seat of this.seats.shown()) {
        if (this.#own.has(seat)) this.#send({ kind: 'seat', seat, ms: this.seats.find(seat)?.ms ?? 0 })
      }
    }
  }

  #askAround(times: number): void {
    this.knowsEveryone = !times
    if (!times) return this.#tellFollowers((backlog) => backlog.startOver())
    this.#send({ kind: 'hello' })
    this.#cancelTimer = this.#setup.host.inBackground(HELLO_MS, () => this.#askAround(times - 1))
  }

  #tellFollowers(tell: (backlog: Backlog) => void): void {
    for (const { backlog, wake } of this.followers) {
      tell(backlog)
      if (backlog.hasNews) wake()
    }
  }
}
