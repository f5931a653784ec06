import type { Model } from '../protocol/definition'
import { emptyDelta } from '../protocol/delta'
import type { Delta, Entry, Tables } from '../protocol/delta'
import type { Fields } from '../protocol/json'
import type { RunSet } from '../protocol/run-set'
import { isDevelopment } from '../support/advise'
import { defer, ignore } from '../support/async'
import type { Deferred } from '../support/async'
import { closedError } from '../support/errors'
import type { StreamDBError } from '../support/errors'
import type { Clock } from '../support/host'
import { adviseOnIndex } from './advice'
import { Evictor } from './evictor'
import type { Holder } from './evictor'
import { FirstRows } from './first-rows'
import type { Present } from './index-keys'
import { absent, LoadedRows } from './loaded-rows'
import type { Hold, KeyHold, QueryHold } from './loaded-rows'
import { usefulIndexes } from './plan'
import { RowLoader } from './row-loader'
import type { Attempt } from './row-loader'
import { tablesOf } from './run-reader'
import type { RunStore } from './run-store'
import type { Tab } from './tab'

declare const process: { env: { NODE_ENV?: string } }

/** How loads meet a store that fails them. */
export interface Reliability {
  /** Reads the runs of the rows that are shown, and tries again if they were replaced meanwhile. */
  attempt: Attempt
  /** Returns the error that the app hears of, if it is one. */
  failed(thrown: unknown): StreamDBError | undefined
}

interface HoldState {
  waiting?: Deferred
  /** A failed load is tried again after the next exchange. */
  phase?: 'loading' | 'failed'
  /** A failure rejects the wait, which would otherwise last until the rows come. */
  isImpatient: boolean
}

/** A window is loaded with a few rows to spare, and with more in a quiet moment. A write can then refill it at once. */
const [FIRST_SPARE, QUIET_SPARE] = [8, 100]

/** Keeps in memory the rows that queries and writes hold, and lets the others go. */
export class Holds implements Holder {
  /** The rows that are shown. */
  rows: LoadedRows
  isClosed = false
  /** Called before rows are evicted. */
  beforeEviction: () => void = ignore
  readonly #holds = new Map<Hold, HoldState>()
  readonly #tab: Tab
  readonly #models: readonly Model[]
  readonly #present: Present
  readonly #store: RunStore
  readonly #reliability: Reliability
  readonly #loader: RowLoader
  readonly #evictor: Evictor
  /** The rows of a whole delta that has been prepared, and not yet applied. */
  readonly #prepared = new WeakMap<Delta, LoadedRows>()

  constructor(
    clock: Clock,
    tab: Tab,
    models: readonly Model[],
    present: Present,
    store: RunStore,
    reliability: Reliability,
  ) {
    this.#tab = tab
    this.#models = models
    this.#present = present
    this.#store = store
    this.#reliability = reliability
    this.rows = new LoadedRows(tab.replica, models, present)
    this.#loader = new RowLoader(clock, store, {
      present,
      isPending: (type, key) => !!tab.view.pending.get(type, key),
      isHeld: (hold) => this.#holds.has(hold),
    })
    this.#evictor = new Evictor(clock, tab, models, this.#loader, this)
  }

  /** A load has failed, and its rows are still wanted. */
  get hasFailed(): boolean {
    return [...this.#holds.values()].some(({ phase }) => phase === 'failed')
  }

  get size(): number {
    return this.#holds.size
  }

  current(): Hold[] {
    this.beforeEviction()
    return [...this.#holds.keys()]
  }

  /** The end of an eviction is a quiet moment, in which windows are topped up. */
  evicted(rows: Tables, isDone: boolean): void {
    if (rows.size) this.#show(rows)
    for (const [hold, state] of isDone ? this.#holds : [])
      if (hold.query && this.#lacks(hold, QUIET_SPARE / 2)) this.#load(hold, state, QUIET_SPARE)
  }

  /** Starts a hold, or takes note that it has grown. Gives `true` if its rows are in memory, and else a wait for them. */
  take(hold: Hold, isImpatient = false): true | Promise<void> {
    if (this.isClosed) return Promise.reject(closedError())
    if (hold.query && !this.#holds.has(hold) && isDevelopment() && process.env.NODE_ENV !== 'production')
      adviseOnIndex(hold.model, hold.query)
    const state = this.#holds.get(hold) ?? { isImpatient }
    this.#holds.set(hold, state)
    if (!this.#lacks(hold)) {
      // A window that has grown into its spare rows gets more, so that its next page needs no read either.
      if (hold.query && this.#lacks(hold, QUIET_SPARE / 2)) this.#evictor.schedule()
      return true
    }
    this.#load(hold, state, FIRST_SPARE)
    return (state.waiting ??= defer()).promise
  }

  release(hold: Hold): void {
    this.#holds.get(hold)?.waiting?.resolve()
    this.#holds.delete(hold)
    this.#evictor.schedule()
  }

  /** The confirmed rows that memory has for a query. */
  rowsOf(hold: QueryHold): Fields[] {
    const table = this.rows.table(hold.model)
    return [...(this.rows.coverage.get(hold)?.keys ?? [])].map((key) => table.get(key)?.row as Fields)
  }

  /** The entries that a start would load for these holds, the oldest hold first. */
  *firstLoad(): Generator<[type: string, entry: Entry]> {
    for (const hold of this.#holds.keys()) {
      const table = this.rows.table(hold.model)
      const keys = hold.keys ?? this.rows.coverage.get(hold)?.keys ?? []
      let entries = [...keys].flatMap((key) => table.get(key) ?? [])
      if (hold.query?.order) {
        const first = new FirstRows(
          hold.query.order,
          hold.count + FIRST_SPARE,
          this.#loader.steadiness(hold.model),
        )
        for (const entry of entries) first.add(entry)
        entries = first.trim().entries
      }
      for (const entry of entries) yield [hold.model.type, entry]
    }
  }

  /** Begins to read the directories that the queries will need on these runs, to share a transaction with other reads. */
  prefetch({ runs }: RunSet): void {
    for (const { model, query } of this.#holds.keys()) {
      const [index] = query ? usefulIndexes(this.#store.indexesOf(model.type), query) : []
      if (index) this.#store.reader.indexes(tablesOf(runs, model.type), index).catch(ignore)
    }
  }

  /** Whether the app may count on this row being in memory. */
  isHeld(type: string, key: string): boolean {
    if (this.#tab.view.holds(type, key) || this.#tab.shows(type, key)) return true
    const row = this.rows.tables.get(type)?.get(key)?.row
    for (const { model, keys, query } of this.#holds.keys()) {
      if (model.type === type && (keys ? keys.has(key) : !query.order && row && query.matches(row, key)))
        return true
    }
    return false
  }

  /** Loads what the holds and the `written` keys need once a delta is applied, so that it can be shown in one step. */
  async prepare(given: Delta | undefined, written: KeyHold[]): Promise<void> {
    const { replica, view } = this.#tab
    const delta = given ?? emptyDelta(replica.mark)
    const rows = delta.whole ? new LoadedRows(delta, this.#models, this.#present) : this.rows
    if (delta.whole) this.#prepared.set(delta, rows)
    if (!delta.mark.complete && !replica.mark.complete) return
    const isVital = delta.whole || !replica.mark.complete
    const upcoming = delta.whole ? undefined : delta
    const attempt: Attempt = (read) => read(rows.stored as NonNullable<typeof rows.stored>)
    const onRows = (added: Tables): void => (delta.whole ? undefined : view.touch(added))
    const own = new Set<Hold>([...written, ...(isVital ? this.#heldByWrites() : [])])
    const isDue = ([hold, { phase, waiting }]: [Hold, HoldState]): boolean =>
      (isVital || own.has(hold) || (!hold.keys && !waiting && phase !== 'failed')) &&
      this.#loader.lacks(hold, rows, 0, upcoming)
    const load = { rows, attempt, spare: FIRST_SPARE, upcoming, onRows }
    for (const hold of own) this.#holds.set(hold, { isImpatient: false })
    try {
      for (let due; (due = [...this.#holds].filter(isDue)).length;)
        await Promise.all(due.map(([hold]) => this.#loader.fill(hold, load)))
    } finally {
      for (const hold of own) this.#holds.delete(hold)
      this.#evictor.resume()
    }
  }

  /** Call once the replica has taken a delta. */
  applied(delta: Delta): void {
    if (delta.whole)
      this.rows = this.#prepared.get(delta) ?? new LoadedRows(delta, this.#models, this.#present)
    for (const hold of this.#holds.keys())
      if (hold.query && !delta.whole) this.rows.noteChanges(hold, delta.tables.get(hold.model.type))
  }

  /** Takes runs that the head names for those beneath the rows in memory. */
  layOver(stored: RunSet): void {
    const { rows } = this
    // Until now memory had every row. From now on it must be known which holds it has the rows of.
    for (const hold of rows.stored ? [] : [...this.#holds.keys(), ...this.#heldByWrites()]) {
      if (hold.keys) rows.add(hold.model, [...hold.keys].map(absent))
      else if (this.#tab.replica.mark.complete) rows.cover(hold, undefined)
    }
    if (!rows.isInstalled || stored.position > rows.since) this.#evictor.schedule()
    rows.layOver(stored)
  }

  /** A stale index may have hidden rows from these queries, so they search again. */
  reloadQueries(): void {
    for (const hold of this.#holds.keys()) if (hold.query) this.rows.coverage.delete(hold)
    this.review()
  }

  /** Ends the waits that are over, and loads for the holds that lack rows. */
  review(retryFailed = false): void {
    for (const [hold, state] of this.#holds) {
      if (retryFailed && state.phase === 'failed') state.phase = undefined
      // Held keys stay in memory, so a hold on keys that nobody waits for has them.
      if (hold.keys && !state.waiting) continue
      if (this.#lacks(hold)) this.#load(hold, state, FIRST_SPARE)
      else {
        state.waiting?.resolve()
        state.waiting = undefined
      }
    }
  }

  close(error: StreamDBError): void {
    this.isClosed = true
    this.#evictor.close()
    for (const { waiting } of this.#holds.values()) waiting?.reject(error)
    this.#holds.clear()
  }

  /** Until there are rows to show, a query waits for those, and `prepare` loads for it. */
  #lacks(hold: Hold, spare = 0): boolean {
    return (!!hold.keys || this.#tab.replica.mark.complete) && this.#loader.lacks(hold, this.rows, spare)
  }

  #load(hold: Hold, state: HoldState, spare: number): void {
    if (state.phase) return
    const { rows } = this
    const onRows = (added: Tables): void => (rows === this.rows ? this.#show(added) : undefined)
    const attempt: Attempt = (read) => this.#reliability.attempt((stored) => read(rows.stored ?? stored))
    state.phase = 'loading'
    const ended = (phase?: 'failed'): void => {
      state.phase = phase
      this.review()
      this.#evictor.runIfDue()
      if (spare === FIRST_SPARE) this.#evictor.schedule()
    }
    // Holds that grow in one tick share a load.
    Promise.resolve()
      .then(() => this.#loader.fill(hold, { rows, attempt, spare, onRows }))
      .then(
        () => ended(),
        (thrown) => {
          if (rows !== this.rows) return ended()
          const error = this.#reliability.failed(thrown)
          if (error && state.isImpatient) state.waiting?.reject(error)
          ended('failed')
        },
      )
  }

  #show(changed: Tables): void {
    if (this.isClosed) return
    this.#tab.view.touch(changed)
    this.#tab.publish()
  }

  #heldByWrites(): KeyHold[] {
    const { view } = this.#tab
    return this.#models.map((model) => {
      const undoable = [...this.rows.table(model).keys()].filter((key) => view.holds(model.type, key))
      return { model, keys: new Set([...view.pending.keys(model.type), ...undoable]) }
    })
  }
}
