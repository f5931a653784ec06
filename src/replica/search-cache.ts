import type { Model } from '../protocol/definition'
import type { FoundRow } from '../protocol/found-rows'
import type { Fields } from '../protocol/json'
import { searchId, SearchResult } from '../protocol/search-result'
import type { Layer, LayerList } from './layers'

/** The rows that are searched. With no layer, each means those on top of all layers. */
export interface SearchedRows {
  readonly layers: LayerList
  valueBelow(type: string, key: string, layer?: Layer): Fields | undefined
  /** Keys among which are all that match beneath the layer, and how many were looked at to find them. */
  candidates(model: Model, where: Fields, layer?: Layer): { keys: string[]; cost: number }
}

interface CachedResult {
  result: SearchResult
  /** It is the result beneath this layer, which may since have been removed. */
  layer: Layer | undefined
  /** How many of the changes it has taken in. */
  seen: number
  /** How many rows it takes to search afresh. */
  cost: number
}

const KEPT_RESULTS = 256
const KEPT_CHANGES = 10_000
/** About what starting a search costs, in rows. */
const SETUP_COST = 8

/**
 * The latest results of `tx.find`. When a search is made again, usually by the next layer up, its result can differ only
 * in the rows that have changed since, and in those that the layers between the two write. So it looks at just those,
 * unless they are more than a fresh search would look at.
 */
export class SearchCache {
  readonly #rows: SearchedRows
  /** The least recently used comes first. */
  readonly #results = new Map<string, CachedResult>()
  #changes: { type: string; key: string }[] = []

  constructor(rows: SearchedRows) {
    this.#rows = rows
  }

  /** The rows that match beneath a layer. The next call may change the array. */
  find(model: Model, where: Fields, layer?: Layer): readonly FoundRow[] {
    const id = searchId(model, where)
    const last = this.#results.get(id)
    const cached = last && this.#move(last, layer) ? last : this.#search(model, where, layer)
    this.#results.delete(id)
    this.#results.set(id, cached)
    if (this.#results.size > KEPT_RESULTS) this.#results.delete(this.#results.keys().next().value as string)
    return cached.result.rows
  }

  /** Some version of these rows has changed, confirmed or pending. */
  changed(type: string, keys: Iterable<string>): void {
    for (const key of keys) {
      if (!this.#results.size) return
      if (this.#changes.push({ type, key }) > KEPT_CHANGES) this.clear()
    }
  }

  clear(): void {
    this.#results.clear()
    this.#changes = []
  }

  /** Lets go of the rows that can leave memory. */
  forgetLazy(): void {
    for (const [id, { result }] of this.#results) if (result.model.lazy) this.#results.delete(id)
  }

  #search(model: Model, where: Fields, layer: Layer | undefined): CachedResult {
    const { keys, cost } = this.#rows.candidates(model, where, layer)
    const valueOf = (key: string): Fields | undefined => this.#rows.valueBelow(model.type, key, layer)
    return {
      result: SearchResult.among(model, where, keys, valueOf),
      layer,
      seen: this.#changes.length,
      cost,
    }
  }

  #move(cached: CachedResult, layer: Layer | undefined): boolean {
    const { result, seen } = cached
    const { layers } = this.#rows
    const [from, to] = [layers.rank(cached.layer), layers.rank(layer)]
    const steps = this.#changes.length - seen + Math.abs(to - from)
    if (steps > SETUP_COST + Math.max(cached.cost, result.rows.length)) return false
    const between = layers.items.slice(Math.min(from, to), Math.max(from, to))
    const written = between.flatMap(({ entries }) => [...entries.keys()])
    for (const { type, key } of [...this.#changes.slice(seen), ...written])
      if (type === result.model.type) result.update(key, this.#rows.valueBelow(type, key, layer))
    cached.layer = layer
    cached.seen = this.#changes.length
    return true
  }
}
