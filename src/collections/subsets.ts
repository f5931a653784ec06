import type { LoadSubsetOptions } from '@tanstack/db'
import type { Fields } from '../protocol/json'
import type { ChangedKeys } from '../replica/view'
import { ignore } from '../support/async'
import type { FeedConfig, RowSource } from './feed'
import { conjuncts, Finder, toMatcher } from './matching'
import type { KeyedRow, Matcher, Where } from './matching'
import { Window } from './window'
import type { Subset } from './window'

/** The requests of one subscription that one subset answers. */
interface Demand {
  where: Where
  matches: Matcher
  subset: Subset
  requests: Set<LoadSubsetOptions>
}

/** Every row that matches a filter. */
function wholeSubset(rows: KeyedRow[]): Subset {
  const keys = new Set(rows.map(([key]) => key))
  return {
    keys,
    load: (_request, moved) => keys.forEach((key) => moved.add(key)),
    update(changed, moved) {
      for (const [key, row] of changed) if (row ? keys.add(key) : keys.delete(key)) moved.add(key)
    },
  }
}

/** The rows under some keys, whether or not they exist yet. */
function keyedSubset(): Subset {
  const keys = new Set<string>()
  return {
    keys,
    load: ignore,
    update(changed, moved) {
      for (const [key] of changed) if (keys.has(key)) moved.add(key)
    },
  }
}

/** The rows that live queries have asked for, in on-demand mode. Each method returns the keys to write. */
export class Subsets {
  readonly #id: string
  readonly #source: RowSource
  readonly #finder: Finder
  readonly #demands = new Set<Demand>()
  readonly #demandOf = new WeakMap<LoadSubsetOptions, Demand>()
  /** The first demand of each subscription that has an order and a limit. */
  readonly #ordered = new WeakMap<object, Demand>()
  /** The keys that the collection has been given. */
  readonly #held = new Set<string>()

  constructor({ id = '', getKey }: FeedConfig, source: RowSource) {
    this.#id = id
    this.#source = source
    this.#finder = new Finder(source, (field) => field === '$key' || getKey({ [field]: '' }) === '')
  }

  row(key: string): Fields | undefined {
    return this.#held.has(key) ? this.#source.row(key) : undefined
  }

  load(request: LoadSubsetOptions): string[] {
    const demand = this.#covering(request) ?? this.#open(request)
    const moved = new Set<string>()
    this.#demandOf.set(request, demand)
    demand.requests.add(request)
    demand.subset.load(request, moved)
    return this.#hold([...moved])
  }

  /** Adds rows to those that `request` holds by their keys. */
  reach(request: LoadSubsetOptions, keys: string[]): string[] {
    const demand = this.#demandOf.get(request) ?? {
      where: undefined,
      matches: () => true,
      subset: keyedSubset(),
      requests: new Set([request]),
    }
    this.#demandOf.set(request, demand)
    this.#demands.add(demand)
    for (const key of keys) demand.subset.keys.add(key)
    return this.#hold(keys)
  }

  unload(request: LoadSubsetOptions): string[] {
    const demand = this.#demandOf.get(request)
    if (!demand?.requests.delete(request) || demand.requests.size) return []
    this.#demands.delete(demand)
    return [...demand.subset.keys].filter((key) => !this.#isWanted(key) && this.#held.delete(key))
  }

  update(changed: ChangedKeys): string[] {
    const { lookups } = this.#finder
    if (!this.#demands.size) {
      lookups.clear()
      return []
    }
    const rows: KeyedRow[] = []
    for (const group of changed) for (const key of group.keys()) rows.push([key, this.#source.row(key)])
    for (const lookup of lookups.values()) for (const [key, row] of rows) lookup.put(key, row)
    const moved = new Set<string>()
    for (const { subset, matches } of this.#demands) {
      subset.update(
        rows.map((entry) => (entry[1] && matches(entry[1], entry[0]) ? entry : [entry[0], undefined])),
        moved,
      )
    }
    for (const key of moved) {
      if (this.#isWanted(key)) this.#held.add(key)
      else this.#held.delete(key)
    }
    return [...moved]
  }

  #hold(keys: string[]): string[] {
    return keys.filter((key) => !this.#held.has(key) && this.#held.add(key))
  }

  #isWanted(key: string): boolean {
    for (const { subset } of this.#demands) if (subset.keys.has(key)) return true
    return false
  }

  /** An ordered query goes on to ask for more pages, for its first page again, and for the tie at its end. */
  #covering({ subscription, orderBy, where }: LoadSubsetOptions): Demand | undefined {
    const demand = subscription && this.#ordered.get(subscription)
    if (!demand || !this.#demands.has(demand)) return undefined
    const isTie = where !== demand.where && conjuncts(where).at(-1)?.name !== 'in'
    return orderBy || isTie ? demand : undefined
  }

  #open({ subscription, where, orderBy: [order] = [], offset, limit }: LoadSubsetOptions): Demand {
    const matches = toMatcher(where, this.#id)
    const scan = (): KeyedRow[] => this.#finder.find(where, matches)
    const requests = new Set<LoadSubsetOptions>()
    // Only a page has an offset. Without one a limit may be a mere hint, which later steps of the query outrun.
    const isPage = order && limit !== undefined && offset !== undefined
    const subset = isPage ? new Window(order, requests, scan) : wholeSubset(scan())
    const demand = { where, matches, subset, requests }
    this.#demands.add(demand)
    if (order && subscription) this.#ordered.set(subscription, demand)
    return demand
  }
}
