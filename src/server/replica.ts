import { createQueue, ignore } from '../support/async'
import type { StreamState } from './state'
import type { StreamLog } from './stream-log'

/**
 * Keeps one stream's state up to date, and gives catch-ups and commits their turns.
 *
 * A request must see every commit that was confirmed before it arrived, on whichever instance. So it takes a ticket,
 * and needs a catch-up that began after that. All the requests that wait share one, and its failure too.
 */
export class Replica {
  readonly log: StreamLog
  /** Called whenever the state may have moved. */
  onMove: () => void = ignore
  readonly #queue = createQueue()
  #begun = 0
  #succeeded = 0
  #failure: { number: number; thrown: unknown } | undefined

  constructor(log: StreamLog) {
    this.log = log
  }

  ticket(): number {
    return this.#begun
  }

  serves(ticket: number): boolean {
    return this.#succeeded > ticket
  }

  /** The state, with all that was committed before the call. `isKnown` may find that it needs no catch-up. */
  current({ inDoubt = false, isKnown = (): boolean => false } = {}): Promise<StreamState> {
    const ticket = this.ticket()
    return this.inTurn(async () => {
      const { state } = this.log
      if (state && !inDoubt && (this.serves(ticket) || isKnown())) return state
      if (this.#failure && this.#failure.number > ticket) throw this.#failure.thrown
      return this.catchUp(inDoubt)
    })
  }

  /** Nothing else moves the state while `work` runs. */
  inTurn<T>(work: () => Promise<T>): Promise<T> {
    return this.#queue(() => work().finally(this.onMove))
  }

  /** Call in a turn. */
  async catchUp(inDoubt = false): Promise<StreamState> {
    const number = ++this.#begun
    try {
      const state = await this.log.catchUp(inDoubt)
      this.#succeeded = number
      this.#failure = undefined
      return state
    } catch (thrown) {
      this.#failure = { number, thrown }
      throw thrown
    }
  }
}
