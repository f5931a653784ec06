import type { Entry } from '../protocol/delta'
import type { Fields } from '../protocol/json'
import type { Order } from './plan'

/** Collects the rows that are first in an order, in bounded memory. It never splits a tie. With no order it keeps all. */
export class FirstRows {
  /** Each of them has its row. */
  entries: Entry[] = []
  /** No row after this one is kept. Set once there are enough. */
  horizon: Fields | undefined
  readonly #order: Order | undefined
  readonly #count: number
  readonly #counts: (key: string) => boolean
  #trimAt: number

  /** A row for which `counts` is false is kept in its place, but is not one of the `count`. */
  constructor(order: Order | undefined, count: number, counts: (key: string) => boolean) {
    this.#order = order
    this.#count = count
    this.#counts = counts
    this.#trimAt = 2 * count
  }

  add(entry: Entry): void {
    if (this.horizon && this.#compare(entry.row as Fields, this.horizon) > 0) return
    if (this.entries.push(entry) > this.#trimAt) this.trim()
  }

  trim(): this {
    if (!this.#order) return this
    const entries = this.entries.sort((a, b) => this.#compare(a.row as Fields, b.row as Fields))
    let counted = 0
    const last = entries.find(({ key }) => this.#counts(key) && ++counted >= this.#count)?.row
    if (last) {
      this.horizon = last
      this.entries = entries.filter(({ row }) => this.#compare(row as Fields, last) <= 0)
    }
    this.#trimAt = 2 * Math.max(this.#count, this.entries.length)
    return this
  }

  #compare(a: Fields, b: Fields): number {
    return this.#order?.compare(a, b) ?? 0
  }
}
