import type { Model } from '../protocol/definition'
import type { Delta, Entry, Tables } from '../protocol/delta'
import type { RunSet } from '../protocol/run-set'
import type { Clock } from '../support/host'
import { pacer } from '../support/waits'
import type { Present } from './index-keys'
import { absent } from './loaded-rows'
import type { Hold, KeyHold, LoadedRows, QueryHold } from './loaded-rows'
import { tablesOf } from './run-reader'
import type { RunStore } from './run-store'
import { Search } from './search'

/** Runs a read on some runs. It may try again on newer ones. */
export type Attempt = <T>(read: (stored: RunSet) => Promise<T>) => Promise<T>

/** One load into memory. */
export interface Load {
  rows: LoadedRows
  attempt: Attempt
  /** A window is loaded with this many rows beyond its end. */
  spare: number
  /** A delta that is about to be applied. */
  upcoming?: Delta
  /** Hears of the rows that were not in memory before. */
  onRows(added: Tables): void
}

/** What the loader needs to know of its surroundings. */
export interface LoaderContext {
  present: Present
  isPending(type: string, key: string): boolean
  isHeld(hold: Hold): boolean
}

class Abandoned extends Error {}

/** Loads the rows of a hold from the runs. */
export class RowLoader {
  /** While any load runs no row may leave memory, or the load might bring back an older one in its place. */
  running = 0
  readonly #clock: Clock
  readonly #store: RunStore
  readonly #context: LoaderContext

  constructor(clock: Clock, store: RunStore, context: LoaderContext) {
    this.#clock = clock
    this.#store = store
    this.#context = context
  }

  /** A row that a pending write or the upcoming delta changes cannot be counted on to stay in a window. */
  steadiness({ type }: Model, upcoming?: Delta): (key: string) => boolean {
    const changing = upcoming?.tables.get(type)
    return (key) => !changing?.has(key) && !this.#context.isPending(type, key)
  }

  lacks(hold: Hold, rows: LoadedRows, spare = 0, upcoming?: Delta): boolean {
    if (hold.keys) return rows.missingKeys(hold).length > 0
    if (hold.query.order?.isMixed) {
      hold.query = { ...hold.query, order: undefined }
      hold.count = Infinity
    }
    return rows.lacking(hold, spare, this.steadiness(hold.model, upcoming)) > 0
  }

  /** Resolves once memory has the hold's rows, or it has been released. */
  async fill(hold: Hold, load: Load): Promise<void> {
    this.running++
    try {
      while (this.#context.isHeld(hold) && this.lacks(hold, load.rows, load.spare, load.upcoming))
        await (hold.keys ? this.#loadKeys(hold, load) : this.#loadQuery(hold, load))
    } catch (thrown) {
      if (!(thrown instanceof Abandoned)) throw thrown
    } finally {
      this.running--
    }
  }

  async #loadKeys(hold: KeyHold, load: Load): Promise<void> {
    const { model } = hold
    const keys = load.rows.missingKeys(hold)
    const found = await load.attempt(({ runs }) =>
      this.#store.reader.lookUp(tablesOf(runs, model.type), keys),
    )
    this.#add(
      model,
      keys.map((key) => found.get(key) ?? absent(key)),
      load,
    )
  }

  async #loadQuery(hold: QueryHold, load: Load): Promise<void> {
    const { model, query } = hold
    const { rows, spare, upcoming } = load
    const { present, isHeld } = this.#context
    const isSteady = this.steadiness(model, upcoming)
    const known = rows.coverage.get(hold)?.horizon
    const search = new Search(
      {
        type: model.type,
        query,
        indexes: this.#store.indexesOf(model.type),
        memory: rows.table(model),
        known,
        count: rows.lacking(hold, spare, isSteady),
        isSteady,
      },
      {
        reader: this.#store.reader,
        present,
        pace: pacer(this.#clock),
        checkWanted() {
          if (!isHeld(hold)) throw new Abandoned()
        },
      },
    )
    const { staleFinds } = this.#store.reader
    const { entries, horizon } = await load.attempt((stored) => search.run(stored))
    // An index has turned out to be stale meanwhile. This search may have read it, or gone on from rows that it gave.
    if (staleFinds !== this.#store.reader.staleFinds && (known || search.isFromIndex)) return
    this.#add(model, entries, load, () => {
      // Another load of this hold may have gone further meanwhile.
      const other = rows.coverage.get(hold)
      const isBehind =
        other && horizon && (!other.horizon || (query.order?.compare(horizon, other.horizon) ?? 0) < 0)
      if (!isBehind) rows.cover(hold, horizon)
    })
  }

  #add(model: Model, entries: Entry[], { rows, onRows }: Load, beforeShowing?: () => void): void {
    const added = rows.add(model, entries)
    beforeShowing?.()
    onRows(new Map([[model.type, added]]))
  }
}

export const isAbandoned = (thrown: unknown): boolean => thrown instanceof Abandoned
