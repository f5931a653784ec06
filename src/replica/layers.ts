// The bookkeeping under the pending view: which write read which row, and what each one left there.
import type { Entry } from '../protocol/delta'
import type { RowEdit } from '../protocol/draft'
import { lookups, matches } from '../protocol/field-index'
import { valueAt } from '../protocol/json'
import type { Fields } from '../protocol/json'
import type { StreamDBError } from '../support/errors'
import { getOrAdd } from '../support/maps'
import { byOrder } from './changes'
import type { OrderedWrite } from './changes'

/** One `tx.find`. */
export interface Search {
  type: string
  where: Fields
}

/** One evaluation of a write. It holds for as long as its reads and searches give the same. */
export interface Run {
  reads: Map<PendingRow, Fields | undefined>
  searches: Search[]
  /** None if the write does not apply. */
  edits: RowEdit[]
  problem?: StreamDBError
  /** It read rows that are not loaded, so it is not the last word. */
  waiting: boolean
}

/** A pending write, laid over the confirmed rows and the writes before it. */
export interface Layer {
  write: OrderedWrite
  run: Run
  /** It must run again even if the rows that it read are the same. */
  expired: boolean
  /** The rows as it leaves them. */
  entries: Map<PendingRow, Entry>
}

export const layerOrder = (a: Layer, b: Layer): number => (a === b ? 0 : byOrder(a.write, b.write))

/** Layers in their order. */
export class LayerList {
  readonly items: Layer[]

  constructor(layers: Iterable<Layer> = []) {
    this.items = [...layers].sort(layerOrder)
  }

  /** How many come before `layer`. */
  rank(layer: Layer): number {
    let [low, high] = [0, this.items.length]
    while (low < high) {
      const middle = (low + high) >> 1
      if (layerOrder(this.items[middle] as Layer, layer) < 0) low = middle + 1
      else high = middle
    }
    return low
  }

  add(layer: Layer): void {
    const rank = this.rank(layer)
    if (this.items[rank] !== layer) this.items.splice(rank, 0, layer)
  }

  delete(layer: Layer): void {
    const rank = this.rank(layer)
    if (this.items[rank] === layer) this.items.splice(rank, 1)
  }
}

/** A row that pending writes read or change. A write reads every row that it changes. */
export class PendingRow {
  readonly type: string
  readonly key: string
  readonly readers = new LayerList()
  readonly writers = new LayerList()

  constructor(type: string, key: string) {
    this.type = type
    this.key = key
  }

  /** The row as the writes before `layer` leave it, or as all of them do. Nothing if none of them changes it. */
  below(layer?: Layer): Entry | undefined {
    const { items } = this.writers
    return items[(layer ? this.writers.rank(layer) : items.length) - 1]?.entries.get(this)
  }

  /** The layers that see the row as `layer` leaves it, or as it is confirmed: those up to the next that changes it. */
  *readersAbove(layer?: Layer): Generator<Layer> {
    const { items } = this.readers
    for (let at = layer ? this.readers.rank(layer) : 0; at < items.length; at++) {
      const reader = items[at] as Layer
      if (reader === layer) continue
      yield reader
      if (reader.entries.has(this)) return
    }
  }
}

/** The searches of pending writes, filed under one of their conditions, so that a changed row finds those it may match. */
export class Searches {
  readonly #types = new Map<string, Map<string | undefined, Map<unknown, Map<Search, Layer>>>>()

  has(type: string): boolean {
    return this.#types.has(type)
  }

  add(search: Search, layer: Layer): void {
    const [field, value] = lookups(search.where)[0] ?? []
    const fields = getOrAdd(this.#types, search.type, () => new Map())
    const values = getOrAdd(fields, field, () => new Map())
    getOrAdd(values, value, () => new Map()).set(search, layer)
  }

  delete(search: Search): void {
    const [field, value] = lookups(search.where)[0] ?? []
    const fields = this.#types.get(search.type)
    const values = fields?.get(field)
    const filed = values?.get(value)
    filed?.delete(search)
    if (!filed?.size) values?.delete(value)
    if (!values?.size) fields?.delete(field)
    if (!fields?.size) this.#types.delete(search.type)
  }

  /** The layers above `layer` with a search that finds this shown row. */
  *finding(type: string, row: Fields, layer?: Layer): Generator<Layer> {
    for (const [field, values] of this.#types.get(type) ?? []) {
      for (const [{ where }, other] of values.get(field === undefined ? field : valueAt(row, [field])) ??
        []) {
        if ((!layer || layerOrder(other, layer) > 0) && matches(row, where)) yield other
      }
    }
  }
}
