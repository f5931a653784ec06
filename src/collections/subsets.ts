import type { LoadSubsetOptions } from '@tanstack/db'
import type { Fields } from '../protocol/json'
import type { ChangedKeys } from '../replica/view'
import { ignore } from '../support/async'
import type { FeedConfig, RowSource } from './source'
import { conjuncts, Finder, toMatcher } from './matching'
import type { KeyedRow, Matcher, Where } from './matching'
import { Window } from './window'
import type { Subset } from './window'

/** The requests of one subscription that one subset answers. */
interface Claim {
  where: Where
  matches: Matcher
  subset: Subset
  requests: Set<LoadSubsetOptions>
}

/** Only a page has an offset. Without one a limit may be a mere hint, which later steps of the query outrun. */
export const isPage = ({ orderBy, limit, offset }: LoadSubsetOptions): boolean =>
  !!orderBy?.length && limit !== undefined && offset !== undefined

/** Whether a later request of an ordered query is for the rows that tie with its last one. */
export const isTie = ({ where }: LoadSubsetOptions, firstWhere: Where): boolean =>
  where !== firstWhere && conjuncts(where).at(-1)?.name !== 'in'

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
  readonly #claims = new Set<Claim>()
  readonly #claimOf = new WeakMap<LoadSubsetOptions, Claim>()
  /** The first claim of each subscription that has an order and a limit. */
  readonly #ordered = new WeakMap<object, Claim>()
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
    const claim = this.#covering(request) ?? this.#open(request)
    const moved = new Set<string>()
    this.#claimOf.set(request, claim)
    claim.requests.add(request)
    claim.subset.load(request, moved)
    return this.#hold([...moved])
  }

  /** Adds rows to those that `request` holds by their keys. */
  reach(request: LoadSubsetOptions, keys: string[]): string[] {
    const claim = this.#claimOf.get(request) ?? {
      where: undefined,
      matches: () => true,
      subset: keyedSubset(),
      requests: new Set([request]),
    }
    this.#claimOf.set(request, claim)
    this.#claims.add(claim)
    for (const key of keys) claim.subset.keys.add(key)
    return this.#hold(keys)
  }

  unload(request: LoadSubsetOptions): string[] {
    const claim = this.#claimOf.get(request)
    if (!claim?.requests.delete(request) || claim.requests.size) return []
    this.#claims.delete(claim)
    return [...claim.subset.keys].filter((key) => !this.#isWanted(key) && this.#held.delete(key))
  }

  update(changed: ChangedKeys): string[] {
    const { lookups } = this.#finder
    if (!this.#claims.size) {
      lookups.clear()
      return []
    }
    const rows: KeyedRow[] = []
    for (const group of changed) for (const key of group.keys()) rows.push([key, this.#source.row(key)])
    for (const lookup of lookups.values()) for (const [key, row] of rows) lookup.put(key, row)
    const moved = new Set<string>()
    for (const { subset, matches } of this.#claims) {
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
    for (const { subset } of this.#claims) if (subset.keys.has(key)) return true
    return false
  }

  /** An ordered query goes on to ask for more pages, for its first page again, and for the tie at its end. */
  #covering(request: LoadSubsetOptions): Claim | undefined {
    const { subscription, orderBy } = request
    const claim = subscription && this.#ordered.get(subscription)
    if (!claim || !this.#claims.has(claim)) return undefined
    return orderBy || isTie(request, claim.where) ? claim : undefined
  }

  #open(request: LoadSubsetOptions): Claim {
    const { subscription, where, orderBy: [order] = [] } = request
    const matches = toMatcher(where, this.#id)
    const scan = (): KeyedRow[] => this.#finder.find(where, matches)
    const requests = new Set<LoadSubsetOptions>()
    // Windows do not count: two equal ones would each wait for the other to let go.
    const isShared = (key: string): boolean =>
      [...this.#claims].some(({ subset }) => !(subset instanceof Window) && subset.keys.has(key))
    const subset =
      order && isPage(request) ? new Window(order, requests, scan, isShared) : wholeSubset(scan())
    const claim = { where, matches, subset, requests }
    this.#claims.add(claim)
    if (order && subscription) this.#ordered.set(subscription, claim)
    return claim
  }
}
