// What memory holds of the lazy collections, and what that is enough for.
//
// Memory has every row that changed since the runs were written, and whichever others were loaded. Where it has a key,
// its entry counts. So a loaded row never goes stale, and a query whose rows were all in memory once can stay so:
// any row that comes to match it has changed.
import type { Model } from '../protocol/definition'
import { tableOf } from '../protocol/delta'
import type { Delta, Entry, Tables } from '../protocol/delta'
import type { Fields } from '../protocol/json'
import type { RunSet } from '../protocol/run-set'
import { FirstRows } from './first-rows'
import type { Present } from './index-keys'
import type { RowQuery } from './plan'

/** Keeps the rows under some keys in memory. */
export interface KeyHold {
  model: Model
  keys: Set<string>
  query?: undefined
}

/** Keeps the rows that match a query in memory: with an order, the first `count` of them. */
export interface QueryHold {
  model: Model
  query: RowQuery
  count: number
  keys?: undefined
}

export type Hold = KeyHold | QueryHold

/** Memory has every confirmed row that matches a query, up to `horizon` in its order. These are their keys. */
export interface Coverage {
  keys: Set<string>
  horizon: Fields | undefined
}

/** Stands for a key that has no row. */
export const absent = (key: string): Entry => ({
  key,
  seq: -1,
  firstSeq: -1,
  value: undefined,
  row: undefined,
})

/** The rows of one whole delta, and all changes to them since. */
export class LoadedRows {
  readonly tables: Tables
  /** The rows beneath those in memory. Unset while memory has them all. */
  stored: RunSet | undefined
  /** The head names these runs, or did. Otherwise this tab has only just written them. */
  isInstalled = false
  /** Memory has every change from this position on, deletions too. */
  since: number
  readonly coverage = new WeakMap<QueryHold, Coverage>()
  readonly #present: Present
  readonly #lazyTypes: ReadonlySet<string>

  constructor(
    { tables, stored, mark }: Pick<Delta, 'tables' | 'stored' | 'mark'>,
    models: readonly Model[],
    present: Present,
  ) {
    this.#lazyTypes = new Set(models.map(({ type }) => type))
    this.tables = tables
    this.stored = stored
    this.since = stored?.position ?? mark.position
    this.#present = present
  }

  layOver(stored: RunSet): void {
    const hasMoved = stored.position > this.since
    this.stored = stored
    this.since = stored.position
    this.isInstalled = true
    // The runs now know of these deletions. The lazy types' entries go when they are evicted.
    for (const [type, table] of hasMoved ? this.tables : []) {
      for (const entry of this.#lazyTypes.has(type) ? [] : table.values())
        if (!entry.value && entry.seq < this.since) table.delete(entry.key)
    }
  }

  table({ type }: Model): Map<string, Entry> {
    return tableOf(this.tables, type)
  }

  missingKeys({ model, keys }: KeyHold): string[] {
    const table = this.table(model)
    return this.stored ? [...keys].filter((key) => !table.has(key)) : []
  }

  /** How many more rows a query needs, to have `spare` beyond its count. Only `isSteady` ones are counted. */
  lacking(hold: QueryHold, spare: number, isSteady: (key: string) => boolean): number {
    const coverage = this.coverage.get(hold)
    if (!this.stored || (coverage && !coverage.horizon)) return 0
    let lacking = hold.count + spare
    for (const key of coverage?.keys ?? []) if (isSteady(key) && !--lacking) break
    return lacking
  }

  /** Puts loaded rows in memory, and returns those that were not there. */
  add(model: Model, entries: Iterable<Entry>): Map<string, Entry> {
    const [table, added] = [this.table(model), new Map<string, Entry>()]
    for (const entry of entries) {
      if (table.has(entry.key)) continue
      table.set(entry.key, entry)
      added.set(entry.key, entry)
    }
    return added
  }

  /** Records that memory has a query's rows up to `horizon`, or all of them. */
  cover(hold: QueryHold, horizon: Fields | undefined): void {
    const coverage = { keys: new Set<string>(), horizon }
    this.coverage.set(hold, coverage)
    this.noteChanges(hold, this.table(hold.model))
  }

  noteChanges(hold: QueryHold, changed: Map<string, Entry> | undefined): void {
    const coverage = this.coverage.get(hold)
    if (!coverage) return
    const { model, query } = hold
    const { keys, horizon } = coverage
    for (const [key, entry] of changed ?? []) {
      const row = this.#present(model.type, entry)
      const isCovered =
        row && query.matches(row, key) && !(horizon && (query.order?.compare(row, horizon) ?? 0) > 0)
      if (isCovered) keys.add(key)
      else keys.delete(key)
    }
  }

  /** Draws an ordered query's horizon in, if it covers over twice the rows that it should. */
  narrow(hold: QueryHold, count: number, isSteady: (key: string) => boolean): void {
    const coverage = this.coverage.get(hold)
    if (!hold.query.order || !coverage || coverage.keys.size <= 2 * count) return
    const [table, first] = [this.table(hold.model), new FirstRows(hold.query.order, count, isSteady)]
    for (const key of coverage.keys) first.add(table.get(key) as Entry)
    const { entries, horizon = coverage.horizon } = first.trim()
    this.coverage.set(hold, { keys: new Set(entries.map(({ key }) => key)), horizon })
  }

  /** Takes out of memory up to `most` rows that the runs have too, and returns them. */
  evict(model: Model, isHeld: (key: string) => boolean, most: number): Map<string, Entry> {
    const [table, evicted] = [this.table(model), new Map<string, Entry>()]
    for (const [key, { seq }] of this.stored ? table : []) {
      if (seq >= this.since || isHeld(key)) continue
      table.delete(key)
      if (evicted.set(key, absent(key)).size >= most) break
    }
    return evicted
  }
}
