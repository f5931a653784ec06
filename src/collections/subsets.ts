import type { LoadSubsetOptions } from '@tanstack/db'
import type { Fields } from '../protocol/json'
import type { ChangedKeys } from '../replica/view'
import { ignore } from '../support/async'
import { followsEarlierPage } from './internals/ties'
import type { HeldRows } from './reached-rows'
import type { FeedConfig, KeyedRow, Matcher, RowSource } from './source'

/** Tells one query's rows from the rest. `moved` collects the keys that it takes or lets go. */
export interface Subset {
  /** The keys that it holds. */
  readonly keys: Set<string>
  load(request: LoadSubsetOptions, moved: Set<string>): void
  /** Takes changed rows. One that does not match the query's filter comes as gone. */
  update(rows: KeyedRow[], moved: Set<string>): void
}

/** The requests of one subscription that one subset answers. */
export interface Claim {
  matches: Matcher
  subset: Subset
  requests: Set<LoadSubsetOptions>
}

/** Finds the rows of queries. */
export interface Planner {
  /** The claim that answers this request: a new one, or that of an earlier request of its subscription. */
  claimFor(request: LoadSubsetOptions): Claim
  /** Keeps its lookups in step with these changed rows. */
  update(rows: KeyedRow[]): void
  /** Drops its lookups, which no claim needs any more. */
  reset(): void
}

type PlannerClass = new (config: FeedConfig, source: RowSource, claims: ReadonlySet<Claim>) => Planner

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

/** The rows that queries and transactions hold, in on-demand mode. Each method returns the keys to write. */
export class Subsets implements HeldRows {
  readonly followsEarlierPage = followsEarlierPage
  readonly #source: RowSource
  readonly #claims = new Set<Claim>()
  readonly #claimOf = new WeakMap<LoadSubsetOptions, Claim>()
  /** The keys that the collection has been given. */
  readonly #held = new Set<string>()
  readonly #planner: Planner

  constructor(config: FeedConfig, source: RowSource, Planner: PlannerClass) {
    this.#planner = new Planner(config, source, this.#claims)
    this.#source = source
  }

  row(key: string): Fields | undefined {
    return this.#held.has(key) ? this.#source.row(key) : undefined
  }

  load(request: LoadSubsetOptions): string[] {
    const claim = this.#planner.claimFor(request)
    const moved = new Set<string>()
    this.#claims.add(claim)
    this.#claimOf.set(request, claim)
    claim.requests.add(request)
    claim.subset.load(request, moved)
    return this.#hold([...moved])
  }

  /** Adds rows to those that `request` holds by their keys. */
  reach(request: LoadSubsetOptions, keys: string[]): string[] {
    const claim = this.#claimOf.get(request) ?? {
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
    if (!this.#claims.size) {
      this.#planner.reset()
      return []
    }
    const rows: KeyedRow[] = []
    for (const group of changed) for (const key of group.keys()) rows.push([key, this.#source.row(key)])
    this.#planner.update(rows)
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
}
