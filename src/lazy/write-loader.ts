import type { Model } from '../protocol/definition'
import { matches } from '../protocol/field-index'
import { canonicalJson } from '../protocol/json'
import type { Fields } from '../protocol/json'
import type { Loader } from '../replica/view'
import { ignore } from '../support/async'
import { getOrAdd } from '../support/maps'
import type { Holds } from './holds'
import { absent } from './loaded-rows'
import type { Hold, KeyHold, QueryHold } from './loaded-rows'
import type { Tab } from './tab'

/** A missing field and `null` are different filters. */
const filterId = ({ type }: Model, where: Fields): string =>
  canonicalJson([type, Object.entries(where).map(([field, value]) => [field, typeof value, value ?? null])])

/** Loads the rows that pending writes and mutators read, and holds them until no write is pending. */
export class WriteLoader implements Loader {
  readonly #tab: Tab
  readonly #holds: Holds
  readonly #byKey = new Map<Model, KeyHold>()
  readonly #byFilter = new Map<string, QueryHold>()
  /** Holds that have begun or grown in this tick. */
  readonly #grown = new Set<Hold>()

  constructor(tab: Tab, holds: Holds) {
    this.#tab = tab
    this.#holds = holds
    holds.beforeEviction = () => this.#releaseIfIdle()
  }

  /** Only a held row counts, so that a write does not work or fail by what happens to be in memory. */
  has(type: string, key: string): boolean {
    const model = this.#tab.view.model(type)
    if (!model || !this.#tab.replica.mark.complete) return true
    if (!this.#holds.isHeld(type, key)) return false
    const { rows } = this.#holds
    if (!rows.stored) rows.add(model, [absent(key)])
    return rows.table(model).has(key)
  }

  candidates(model: Model, where: Fields): Iterable<string> | undefined {
    if (!this.#tab.replica.mark.complete) return []
    const { rows } = this.#holds
    const hold = this.#byFilter.get(filterId(model, where))
    if (hold && !rows.stored && !rows.coverage.has(hold)) rows.cover(hold, undefined)
    return hold && rows.coverage.get(hold)?.keys
  }

  load(need: { model: Model; key: string } | { model: Model; where: Fields }): void {
    const hold =
      'key' in need ? this.#keyHold(need.model, need.key) : this.#filterHold(need.model, need.where)
    if (!this.#grown.size) void Promise.resolve().then(() => this.#takeGrown())
    this.#grown.add(hold)
  }

  #keyHold(model: Model, key: string): KeyHold {
    const hold = getOrAdd(this.#byKey, model, () => ({ model, keys: new Set<string>() }))
    hold.keys.add(key)
    return hold
  }

  #releaseIfIdle(): void {
    if (this.#tab.view.pending.size) return
    for (const holds of [this.#byKey, this.#byFilter]) {
      for (const hold of holds.values()) this.#holds.release(hold)
      holds.clear()
    }
  }

  #filterHold(model: Model, where: Fields): QueryHold {
    const query = {
      matches: (row: Fields) => matches(row, where),
      equal: new Map(Object.entries(where).map(([field, value]) => [field, [value]])),
      bounds: [],
    }
    return getOrAdd(this.#byFilter, filterId(model, where), () => ({ model, query, count: Infinity }))
  }

  async #takeGrown(): Promise<void> {
    const waits = [...this.#grown].map((hold) => this.#holds.take(hold))
    this.#grown.clear()
    await Promise.all(waits).then(() => {
      this.#tab.view.pending.wake()
      this.#tab.publish()
    }, ignore)
  }
}
