import type { LoadSubsetOptions } from '@tanstack/db'
import { Finder, toMatcher } from './matching'
import type { FeedConfig, KeyedRow, RowSource } from './source'
import { Subsets } from './subsets'
import type { Claim, Planner, Subset } from './subsets'
import { conjuncts } from './where'
import type { Where } from './where'
import { Window } from './window'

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

/** Answers a query of an on-demand collection with a window, or with all the rows that match its filter. */
class QueryPlanner implements Planner {
  readonly #id: string
  readonly #finder: Finder
  readonly #claims: ReadonlySet<Claim>
  /** The first claim of each subscription that has an order and a limit, with the filter that it was made for. */
  readonly #ordered = new WeakMap<object, { claim: Claim; where: Where }>()

  constructor({ id = '', getKey }: FeedConfig, source: RowSource, claims: ReadonlySet<Claim>) {
    this.#id = id
    this.#finder = new Finder(source, (field) => field === '$key' || getKey({ [field]: '' }) === '')
    this.#claims = claims
  }

  claimFor(request: LoadSubsetOptions): Claim {
    return this.#covering(request) ?? this.#open(request)
  }

  update(rows: KeyedRow[]): void {
    for (const lookup of this.#finder.lookups.values()) for (const [key, row] of rows) lookup.put(key, row)
  }

  reset(): void {
    this.#finder.lookups.clear()
  }

  /** An ordered query goes on to ask for more pages, for its first page again, and for the tie at its end. */
  #covering(request: LoadSubsetOptions): Claim | undefined {
    const { subscription, orderBy } = request
    const first = subscription && this.#ordered.get(subscription)
    if (!first || !this.#claims.has(first.claim)) return undefined
    return orderBy || isTie(request, first.where) ? first.claim : undefined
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
    const claim = { matches, subset, requests }
    if (order && subscription) this.#ordered.set(subscription, { claim, where })
    return claim
  }
}

export const createSubsets = (config: FeedConfig, source: RowSource): Subsets =>
  new Subsets(config, source, QueryPlanner)
