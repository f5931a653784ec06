import type { Seat, Seats } from './seats'
import type { View } from './sight'

const entryOf = (index: number, { peer, user, state }: Seat): string =>
  `[${index},${JSON.stringify(peer)},${JSON.stringify(user)},${state}]`

/**
 * What one reader has yet to hear. It notes who changed, and looks up their states when the reader is ready for them.
 * So a slow reader skips states, and holds no more than one note for each peer that it has been shown or will be.
 */
export class Backlog {
  readonly #view: View
  readonly #peer: string
  readonly #seats: Seats
  /** By room, the peers that the reader has been told of, and those whose news it lacks. */
  readonly #rooms = new Map<string, { index: number; told: Set<string>; changed: Set<string> }>()
  #listsEveryone = true
  hasNews = true

  /** `peer` is the reader's own id. */
  constructor(view: View, peer: string, seats: Seats) {
    this.#view = view
    this.#peer = peer
    this.#seats = seats
    for (const [room, index] of view.open)
      this.#rooms.set(room, { index, told: new Set(), changed: new Set() })
  }

  note({ room, peer }: Seat): void {
    const known = this.#rooms.get(room)
    if (!known || peer === this.#peer) return
    if (known.told.has(peer) || this.#seats.inRoom(room)?.has(peer)) known.changed.add(peer)
    else known.changed.delete(peer)
    this.hasNews = true
  }

  /** Has the next news list everyone again. */
  startOver(): void {
    this.#listsEveryone = this.hasNews = true
  }

  /** The JSON text of `News`. Unless this instance `knowsEveryone`, the reader keeps the peers that are not listed. */
  takeNews(knowsEveryone: boolean, at?: number): string {
    const [peers, left]: [string[], [number, string][]] = [[], []]
    for (const [room, { index, told, changed }] of this.#rooms) {
      const seats = this.#seats.inRoom(room)
      if (this.#listsEveryone) for (const peer of seats?.keys() ?? []) changed.add(peer)
      changed.delete(this.#peer)
      for (const peer of changed) {
        const seat = seats?.get(peer)
        if (seat) peers.push(entryOf(index, seat))
        else left.push([index, peer])
        told[seat ? 'add' : 'delete'](peer)
      }
      changed.clear()
    }
    const { open, hidden, refused } = this.#view
    const whole = [...(knowsEveryone ? open.values() : []), ...hidden].sort((a, b) => a - b)
    const rest = JSON.stringify({ at, left, ...(this.#listsEveryone && { whole, refused }) })
    this.#listsEveryone = this.hasNews = false
    return `{"peers":[${peers.join()}],${rest.slice(1)}`
  }
}
