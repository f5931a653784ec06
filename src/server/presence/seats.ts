import { getOrAdd } from '../../support/maps'
import type { ServerHost } from '../host'

/** What one tab last said of itself in one room. */
export interface Seat {
  /** The JSON text of the room's path. */
  room: string
  /** The id that others see. It is made from the user, so nobody can take another's seat. */
  peer: string
  user: string
  seq: number
  /** The live read that the tab held. */
  read?: number | undefined
  /** JSON text. A seat without it is not shown, and is kept so that an older request that comes late is passed over. */
  state?: string | undefined
}

interface Lease {
  seat: Seat
  endsAt: number
  cancelTimer(): void
}

function removeFrom<Value>(groups: Map<string, Map<string, Value>>, group: string, key: string): void {
  const members = groups.get(group)
  if (members?.delete(key) && !members.size) groups.delete(group)
}

export const peerId = (author: string, tab: string): string => `${author}.${tab}`

export const tabOf = ({ peer }: Seat): string => peer.slice(peer.indexOf('.') + 1)

export const isOfAuthor = (peer: string, author: string): boolean => peer.startsWith(peerId(author, ''))

export const keyOf = ({ peer, room }: Pick<Seat, 'peer' | 'room'>): string => `${peer} ${room}`

/**
 * The seats of one stream. Every instance keeps its own copy, in which the highest `seq` wins and each seat ends with
 * its lease. So copies agree in whatever order they hear of seats, and an instance that dies leaves nobody behind.
 */
export class Seats {
  readonly #host: ServerHost
  readonly #onChange: (seat: Seat) => void
  /** The seats that are shown, by room and peer. */
  readonly #byRoom = new Map<string, Map<string, Seat>>()
  /** All seats, by user and key, the least recently renewed first. */
  readonly #byUser = new Map<string, Map<string, Lease>>()
  /** All seats, by tab and key. */
  readonly #byTab = new Map<string, Map<string, Seat>>()

  /** `onChange` is called when a seat's peer has come to its room, changed there, or left. */
  constructor(host: ServerHost, onChange: (seat: Seat) => void) {
    this.#host = host
    this.#onChange = onChange
  }

  inRoom(room: string): ReadonlyMap<string, Seat> | undefined {
    return this.#byRoom.get(room)
  }

  shown(): Seat[] {
    return [...this.#byRoom.values()].flatMap((seats) => [...seats.values()])
  }

  ofUser(user: string): Seat[] {
    return [...(this.#byUser.get(user)?.values() ?? [])].map(({ seat }) => seat)
  }

  ofTab(tab: string): Seat[] {
    return [...(this.#byTab.get(tab)?.values() ?? [])]
  }

  countOf(user: string): number {
    return this.#byUser.get(user)?.size ?? 0
  }

  /** What is held for that seat's peer and room, with the time that it has left. */
  find(seat: Seat): { seat: Seat; ms: number } | undefined {
    const lease = this.#byUser.get(seat.user)?.get(keyOf(seat))
    return lease && { seat: lease.seat, ms: lease.endsAt - this.#host.elapsed() }
  }

  /** Returns false if a later word is known. At the same `seq`, only a withdrawal counts. */
  put(seat: Seat, ms: number): boolean {
    const old = this.find(seat)?.seat
    if (old && (seat.seq < old.seq || (seat.seq === old.seq && seat.state !== undefined))) return false
    this.#lease(seat, ms)
    if (seat.state === undefined) removeFrom(this.#byRoom, seat.room, seat.peer)
    else getOrAdd(this.#byRoom, seat.room, () => new Map()).set(seat.peer, seat)
    if (seat.state !== old?.state) this.#onChange(seat)
    return true
  }

  /** Ends the seat within `ms`, unless its tab speaks again. */
  shorten(seat: Seat, ms: number): void {
    if (ms < (this.find(seat)?.ms ?? 0)) this.#lease(seat, ms)
  }

  remove(seat: Seat): void {
    this.#endLease(seat)
    removeFrom(this.#byRoom, seat.room, seat.peer)
    if (seat.state !== undefined) this.#onChange(seat)
  }

  close(): void {
    for (const leases of this.#byUser.values()) for (const { cancelTimer } of leases.values()) cancelTimer()
  }

  #lease(seat: Seat, ms: number): void {
    this.#endLease(seat)
    getOrAdd(this.#byTab, tabOf(seat), () => new Map()).set(keyOf(seat), seat)
    getOrAdd(this.#byUser, seat.user, () => new Map()).set(keyOf(seat), {
      seat,
      endsAt: this.#host.elapsed() + ms,
      cancelTimer: this.#host.inBackground(ms, () => this.remove(seat)),
    })
  }

  #endLease(seat: Seat): void {
    this.#byUser.get(seat.user)?.get(keyOf(seat))?.cancelTimer()
    removeFrom(this.#byUser, seat.user, keyOf(seat))
    removeFrom(this.#byTab, tabOf(seat), keyOf(seat))
  }
}
