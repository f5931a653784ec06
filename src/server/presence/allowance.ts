import { Rejection } from '../rejection'
import type { Setup } from '../setup'

/** A request counts once more for each this many rooms in it. */
const ROOMS_A_REQUEST = 20

/** Bounds how often each user may speak: at most `limits.presenceRate` requests in each second of the clock. */
export class Allowance {
  readonly #setup: Setup
  readonly #spent = new Map<string, number>()
  #second = 0

  constructor(setup: Setup) {
    this.#setup = setup
  }

  /** Call before the body is read, so that a refusal costs little. */
  spendRequest(user: string): void {
    const { host, limits } = this.#setup
    const second = Math.floor(host.elapsed() / 1000)
    if (second !== this.#second) this.#spent.clear()
    this.#second = second
    if (this.#spend(user, 1) <= limits.presenceRate) return
    throw new Rejection(
      429,
      `A user may make ${limits.presenceRate} presence requests a second (limits.presenceRate).`,
    )
  }

  spendRooms(user: string, rooms: number): void {
    this.#spend(user, Math.floor(rooms / ROOMS_A_REQUEST))
  }

  #spend(user: string, cost: number): number {
    const spent = (this.#spent.get(user) ?? 0) + cost
    this.#spent.set(user, spent)
    return spent
  }
}
