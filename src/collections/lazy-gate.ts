import type { IR, LoadSubsetOptions } from '@tanstack/db'
import type { Holds } from '../lazy/holds'
import type { Hold, QueryHold } from '../lazy/loaded-rows'
import type { Model } from '../protocol/definition'
import type { Fields } from '../protocol/json'
import { advise, isDevelopment } from '../support/advise'
import type { SubsetGate } from './feed'
import { toRowQuery } from './lazy-query'
import { toMatcher } from './matching'
import { isPage, isTie } from './planner'

declare const process: { env: { NODE_ENV?: string } }

/** The requests of one subscription that one hold answers, each with how many rows from the start it reaches. */
interface Demand {
  hold: Hold
  where: IR.BasicExpression | undefined
  reach: Map<LoadSubsetOptions, number>
}

/** For a request that has neither a filter nor a limit. */
function adviseOnWholeLoad(model: Model): void {
  advise(
    model,
    `A query loads every row of ${model.name}. A lazy collection needs a where that is not fn.where, or a limit. ` +
      "For a limit, order text with { stringSort: 'lexical' }. To join it, use leftJoin.",
  )
}

/** Makes a request of TanStack DB wait until memory has its rows. From there on it is answered as in on-demand mode. */
export class LazyGate implements SubsetGate {
  readonly #model: Model
  readonly #collectionId: string
  readonly #holds: Holds
  readonly #demandOf = new WeakMap<LoadSubsetOptions, Demand>()
  /** The demand of each subscription that has an order. */
  readonly #ordered = new WeakMap<object, Demand>()

  constructor(model: Model, collectionId: string, holds: Holds) {
    this.#model = model
    this.#collectionId = collectionId
    this.#holds = holds
  }

  load(request: LoadSubsetOptions): true | Promise<void> {
    const demand = this.#covering(request) ?? this.#open(request)
    this.#demandOf.set(request, demand)
    demand.reach.set(request, 0)
    return this.#reach(demand, request)
  }

  unload(request: LoadSubsetOptions): void {
    const demand = this.#demandOf.get(request)
    if (!demand?.reach.delete(request)) return
    if (demand.reach.size) this.#resize(demand)
    else this.#holds.release(demand.hold)
  }

  /** An offset beside a cursor leaves out the rows that a join filtered away, so those are counted as they come. */
  #reach(demand: Demand, request: LoadSubsetOptions): true | Promise<void> {
    const { hold, reach } = demand
    const { orderBy, cursor, offset = 0, limit = 0 } = request
    for (;;) {
      const wanted = hold.query && orderBy ? Math.max(offset, this.#countBefore(hold, cursor)) + limit : 0
      const isKnown = wanted <= (reach.get(request) ?? 0)
      if (!isKnown) reach.set(request, wanted)
      this.#resize(demand)
      const loaded = this.#holds.take(hold)
      if (loaded !== true)
        return loaded.then(async () => void (reach.has(request) && (await this.#reach(demand, request))))
      if (isKnown) return true
    }
  }

  #countBefore(hold: QueryHold, cursor: LoadSubsetOptions['cursor']): number {
    if (!cursor) return 0
    const follows = toMatcher(cursor.whereFrom, '')
    return this.#holds.rowsOf(hold).filter((row: Fields) => !follows(row, '')).length
  }

  #resize({ hold, reach }: Demand): void {
    if (hold.query?.order) hold.count = Math.max(1, ...reach.values())
  }

  #covering(request: LoadSubsetOptions): Demand | undefined {
    const demand = request.subscription && this.#ordered.get(request.subscription)
    return demand?.reach.size && (request.orderBy || isTie(request, demand.where)) ? demand : undefined
  }

  #open(request: LoadSubsetOptions): Demand {
    const { subscription, where, orderBy: [order] = [] } = request
    const model = this.#model
    const query = toRowQuery(where, isPage(request) ? order : undefined, this.#collectionId)
    if (subscription && !where && !query.order && isDevelopment() && process.env.NODE_ENV !== 'production')
      adviseOnWholeLoad(model)
    const keys = query.equal.get('$key') ?? query.equal.get(model.primaryKey)
    const hold = keys ? { model, keys: new Set(keys.map(String)) } : { model, query, count: Infinity }
    const demand = { hold, where, reach: new Map() }
    if (order && subscription) this.#ordered.set(subscription, demand)
    return demand
  }
}
