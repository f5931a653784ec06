import type { IR, LoadSubsetOptions } from '@tanstack/db'
import type { Fields } from '../protocol/json'
import { toMatcher } from './matching'
import { RowOrder } from './ordering'
import { Ranking } from './ranking'
import type { Rank } from './ranking'
import type { KeyedRow } from './source'
import type { Subset } from './subsets'

/** Rows ranked beyond a window, so that this many can leave it before the next scan. */
const RESERVE = 500

/**
 * The first rows of an ordered query. TanStack mends a window some microtasks after a row leaves it,
 * so this one refills itself, in the same commit. Like TanStack it goes by the first order term and takes
 * whole ties, which leaves the other terms to the query.
 */
export class Window implements Subset {
  readonly keys = new Set<string>()
  readonly #order: RowOrder
  readonly #scan: () => KeyedRow[]
  readonly #requests: Set<LoadSubsetOptions>
  /** Whether a subset that is no window holds the row too. */
  readonly #isShared: (key: string) => boolean
  /** How many rows from the start each request reaches. */
  readonly #reach = new WeakMap<LoadSubsetOptions, number>()
  #ranking: Ranking | undefined
  /** The order is mixed, and the ranking has all rows as one tie. */
  #isWhole = false
  /** TanStack counts on being handed every row up to this one, until it asks afresh. */
  #edge: Fields | undefined
  /** Every row up to this one is held. Between it and the edge, some may have been released. */
  #filled: Fields | undefined

  constructor(
    order: IR.OrderByClause,
    requests: Set<LoadSubsetOptions>,
    scan: () => KeyedRow[],
    isShared: (key: string) => boolean,
  ) {
    this.#isShared = isShared
    this.#order = new RowOrder(order)
    this.#requests = requests
    this.#scan = scan
  }

  load(request: LoadSubsetOptions, moved: Set<string>): void {
    const { orderBy, cursor, offset = 0, limit = 0, refetch } = request
    if (refetch && orderBy && !cursor) this.#edge = this.#filled = undefined
    const follows = toMatcher(cursor?.whereFrom, '')
    let skipped = offset
    // An offset beside a cursor leaves out the rows that a join filtered away, so count them here.
    for (let known = -1; known < skipped;) {
      known = skipped
      const { ranks } = this.#rank(known + limit)
      const before = ranks.reduce((sum, { row, keys }) => sum + (follows(row, '') ? 0 : keys.size), 0)
      skipped = Math.max(known, before)
    }
    this.#reach.set(request, skipped + limit)
    this.#fill(moved)
  }

  update(rows: KeyedRow[], moved: Set<string>): void {
    const given = [...this.keys]
    for (const [key, row] of rows) {
      if (row && !this.#isPast(row, this.#edge)) this.#take(key, moved)
      else if (this.keys.delete(key)) moved.add(key)
    }
    if (this.#ranking) this.#put(this.#ranking, rows)
    const first = this.#fill(moved)
    // Every release makes TanStack mend the window, so rows that were pushed out go many at a time.
    if (this.keys.size <= 2 * first.reduce((sum, { keys }) => sum + keys.size, 0)) return
    const kept = new Set(first.flatMap(({ keys }) => [...keys]))
    // TanStack learns that it no longer has every row up to the edge only by seeing one go.
    if (given.length && given.every((key) => kept.has(key) || this.#isShared(key))) return
    this.#filled = first.at(-1)?.row
    for (const key of this.keys) if (!kept.has(key) && this.keys.delete(key)) moved.add(key)
  }

  #isPast(row: Fields, mark: Fields | undefined): boolean {
    return !mark || this.#order.compare(row, mark) > 0
  }

  #take(key: string, moved: Set<string>): void {
    this.keys.add(key)
    moved.add(key)
  }

  /** Takes the ranks that the requests reach, moves the edge up to the last of them, and returns them. */
  #fill(moved: Set<string>): Rank[] {
    let wanted = 0
    for (const request of this.#requests) wanted = Math.max(wanted, this.#reach.get(request) ?? 0)
    const first: Rank[] = []
    for (const rank of this.#rank(wanted).ranks) {
      if (wanted <= 0) break
      wanted -= rank.keys.size
      first.push(rank)
      if (!this.#isPast(rank.row, this.#filled)) continue
      this.#filled = rank.row
      if (this.#isPast(rank.row, this.#edge)) this.#edge = rank.row
      // Where the order is mixed, TanStack's result depends on that of arrival. An eager collection gives rows by key.
      for (const key of this.#isWhole ? [...rank.keys].sort() : rank.keys)
        if (!this.keys.has(key)) this.#take(key, moved)
    }
    return first
  }

  /** A ranking that has the first `size` rows. */
  #rank(size: number): Ranking {
    if (!this.#ranking || (this.#ranking.horizon && this.#ranking.size < size)) {
      this.#ranking = new Ranking(this.#order.compare, 2 * size + RESERVE)
      this.#put(this.#ranking, this.#scan())
    }
    if (!this.#order.isMixed || this.#isWhole) return this.#ranking
    this.#isWhole = true
    this.#ranking = this.#edge = this.#filled = undefined
    return this.#rank(size)
  }

  #put(ranking: Ranking, rows: KeyedRow[]): void {
    // A stream runs oldest first and most windows newest first. From the better end, most rows cost one comparison.
    const [head, tail] = [rows[0]?.[1], rows.at(-1)?.[1]]
    if (head && tail && this.#order.compare(head, tail) > 0) rows.reverse()
    for (const [key, row] of rows) {
      ranking.remove(key)
      if (row) ranking.add(key, row)
    }
  }
}
