import type { Fields } from '../protocol/json'

export type Compare = (a: Fields, b: Fields) => number

/** Rows that tie, and one of them to compare with. */
export interface Rank {
  row: Fields
  keys: Set<string>
}

/** The first rows of an order, and no more than about `capacity` of them. It never splits a tie. */
export class Ranking {
  readonly ranks: Rank[] = []
  /** Rows after this one were left out. Unset while none was. */
  horizon: Fields | undefined
  readonly #rankOf = new Map<string, Rank>()
  readonly #compare: Compare
  readonly #capacity: number

  constructor(compare: Compare, capacity: number) {
    this.#compare = compare
    this.#capacity = capacity
  }

  get size(): number {
    return this.#rankOf.size
  }

  remove(key: string): void {
    const rank = this.#rankOf.get(key)
    if (!rank) return
    this.#rankOf.delete(key)
    rank.keys.delete(key)
    if (!rank.keys.size) this.ranks.splice(this.#indexOf(rank.row), 1)
  }

  add(key: string, row: Fields): void {
    if (this.horizon && this.#compare(row, this.horizon) > 0) return
    const { ranks } = this
    const index = this.#indexOf(row)
    let rank = ranks[index]
    if (!rank || this.#compare(row, rank.row)) ranks.splice(index, 0, (rank = { row, keys: new Set() }))
    rank.keys.add(key)
    this.#rankOf.set(key, rank)
    const last = ranks.at(-1) ?? rank
    if (this.size - last.keys.size < this.#capacity) return
    ranks.pop()
    for (const dropped of last.keys) this.#rankOf.delete(dropped)
    this.horizon = ranks.at(-1)?.row
  }

  /** The first rank that is not before this row. */
  #indexOf(row: Fields): number {
    let [low, high] = [0, this.ranks.length]
    while (low < high) {
      const middle = (low + high) >>> 1
      if (this.#compare((this.ranks[middle] as Rank).row, row) < 0) low = middle + 1
      else high = middle
    }
    return low
  }
}
