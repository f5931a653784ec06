import type { Model } from '../protocol/definition'
import type { Delta, Entry, Tables } from '../protocol/delta'
import type { Divergence } from '../protocol/divergence'
import type { RowSource } from '../protocol/draft'
import type { Fields } from '../protocol/json'
import type { Verdict } from '../protocol/requirements'
import { DIVERGED, VOIDED } from '../protocol/reserved-types'
import { StreamDBError } from '../support/errors'
import type { Report } from '../support/errors'
import type { Clock } from '../support/host'
import { getOrAdd } from '../support/maps'
import { pacer } from '../support/waits'
import { Evaluator } from './evaluator'
import { Finder } from './finder'
import type { Ground } from './layer-stack'
import { PendingRows } from './pending'
import { Presenter } from './presenter'
import type { Replica } from './replica'

/** Brings the confirmed rows of lazy collections into memory. */
export interface Loader {
  /** Whether the row is in memory, or known not to exist. */
  has(type: string, key: string): boolean
  /** Keys among which are all the confirmed rows that match, or nothing if they are not in memory. */
  candidates(model: Model, where: Fields): Iterable<string> | undefined
  /** Starts loading. It ends with `pending.wake()`. */
  load(need: { model: Model; key: string } | { model: Model; where: Fields }): void
}

/** Groups of keys whose visible row may have changed. A key can be in several. */
export type ChangedKeys = { keys(): Iterable<string> }[]

const MANY_ROWS = 10_000
const NO_TABLES: Tables = new Map()

/** The rows that the app sees: confirmed rows plus pending writes, passed through the schema. */
export class View {
  readonly pending: PendingRows
  readonly evaluator: Evaluator
  loader: Loader | undefined
  readonly #finder: Finder
  readonly #presenter: Presenter
  readonly #replica: Replica
  readonly #models: Map<string, Model>
  #divergences: (Divergence & { seq: number })[] | undefined
  #changed = new Map<string, [Set<string>, ...ChangedKeys]>()

  constructor(replica: Replica, models: readonly Model[], report: Report) {
    this.#replica = replica
    this.#models = new Map(models.map((model) => [model.type, model]))
    const presenter = (this.#presenter = new Presenter(report))
    this.evaluator = new Evaluator(models)
    this.#finder = new Finder((model, visit) => {
      const show = (entry: Entry, isPending: boolean): void => {
        const row = presenter.show(model, entry, isPending)
        if (row) visit(row, entry.key)
      }
      const confirmed = this.#loaderOf(model) ? undefined : this.#confirmed().get(model.type)
      for (const entry of confirmed?.values() ?? []) show(entry, false)
      for (const entry of this.pending.versions(model.type)) show(entry, true)
    })
    const ground: Ground = {
      isReady: () => replica.mark.complete,
      confirmed: (type, key) => this.#confirmed().get(type)?.get(key),
      shown: (type, entry, isPending) => this.#shown(type, entry, isPending),
      load: (model, key) => {
        const isLoaded = this.#isLoaded(model, key)
        if (!isLoaded) this.loader?.load({ model, key })
        return isLoaded
      },
      loadMatches: (model, where) => {
        const isLoaded = this.#hasMatches(model, where)
        if (!isLoaded) this.loader?.load({ model, where })
        return isLoaded
      },
      candidates: (model, where) => {
        const keys = this.#finder.candidates(model, where)
        for (const key of this.#loaderOf(model)?.candidates(model, where) ?? []) keys.add(key)
        return keys
      },
      changed: (type, key, entry) => {
        this.#changesOf(type)[0].add(key)
        if (entry) this.#finder.add(type, [entry], (entry) => this.#shown(type, entry, true))
      },
    }
    this.pending = new PendingRows(ground, this.evaluator)
  }

  /** The rows that a new write is made on. */
  get source(): Required<RowSource> {
    return {
      ready: this.#replica.mark.complete,
      value: (model, key) => this.value(model.type, key),
      isLoaded: (model, key) => !!this.pending.get(model.type, key) || this.#isLoaded(model, key),
      candidates: (model, where) => {
        if (this.#hasMatches(model, where)) return { rows: this.pending.find(model, where) }
        const message = `The rows of ${model.name} that find asks for are not loaded. Use a mutator, which waits for them.`
        throw new StreamDBError('not-loaded', message, { type: model.type })
      },
    }
  }

  /** Whether a pending write, or an undo, needs this row to stay in memory. */
  holds(type: string, key: string): boolean {
    return this.pending.holds(type, key) || this.evaluator.history.holds(type, key)
  }

  /** Whether nothing has changed this row since the event that made it. */
  isAsInserted(type: string, key: string): boolean {
    const entry = this.pending.get(type, key) ?? this.#confirmed().get(type)?.get(key)
    return !!entry && entry.seq === entry.firstSeq
  }

  /** One for each row that a reader who ignores `edits` has wrong. A closed stream has none to mend. */
  divergences(): (Divergence & { seq: number })[] {
    if (this.#replica.mark.closed) return []
    const entries = this.#confirmed().get(DIVERGED)?.values() ?? []
    return (this.#divergences ??= [...entries].flatMap(({ value, seq }) => {
      const divergence = value as Divergence | undefined
      return divergence ? { ...divergence, seq } : []
    }))
  }

  /** Set if the write with this txid came to the stream, and was void there. */
  verdictOn(txid: string): Verdict | undefined {
    return this.#replica.get(VOIDED, txid)?.value as Verdict | undefined
  }

  model(type: string): Model | undefined {
    return this.#models.get(type)
  }

  /** The row in its wire form. */
  value(type: string, key: string): Fields | undefined {
    const entry = this.pending.get(type, key) ?? this.#confirmed().get(type)?.get(key)
    return entry?.value
  }

  row(model: Model, key: string): Fields | undefined {
    const pending = this.pending.get(model.type, key)
    const entry = pending ?? this.#confirmed().get(model.type)?.get(key)
    return entry && this.#presenter.show(model, entry, !!pending)
  }

  forEachRow(model: Model, visit: (row: Fields, key: string) => void): void {
    const overlaid = new Set(this.pending.keys(model.type))
    for (const entry of this.#confirmed().get(model.type)?.values() ?? []) {
      const row = !(overlaid.size && overlaid.has(entry.key)) && this.#presenter.show(model, entry, false)
      if (row) visit(row, entry.key)
    }
    for (const key of overlaid) {
      const row = this.row(model, key)
      if (row) visit(row, key)
    }
  }

  /** Runs the schema in time slices over the rows that `delta` will show, so that applying it is quick. */
  async prepare(delta: Delta, clock: Clock): Promise<void> {
    const wasComplete = this.#replica.mark.complete
    if (!wasComplete && !delta.mark.complete) return
    const pace = pacer(clock)
    const sources = wasComplete || delta.whole ? [delta.tables] : [delta.tables, this.#replica.tables]
    let count = 0
    for (const model of this.#models.values()) {
      const newer = delta.tables.get(model.type)
      for (const tables of sources) {
        for (const entry of tables.get(model.type)?.values() ?? []) {
          if (tables === delta.tables || !newer?.has(entry.key)) this.#presenter.show(model, entry, false)
          if (++count % 256 === 0) await pace()
        }
      }
    }
    // Showing many rows is a long task as it is.
    if (count > MANY_ROWS) await clock.breathe()
  }

  /**
   * Builds a row the moment it is parsed, ahead of `prepare`.
   * One that fails is left for `prepare` to report, since a later change may yet replace it.
   */
  prebuild(type: string, entry: Entry): void {
    const model = this.#models.get(type)
    if (model) this.#presenter.build(model, entry, false)
  }

  apply(delta: Delta): void {
    this.pending.beforeEchoes(delta)
    const before = this.#confirmed()
    if (!delta.whole) this.pending.beforeMerge(delta.tables, before)
    this.#replica.apply(delta)
    const after = this.#confirmed()
    if (before !== after || delta.tables.has(DIVERGED)) this.#divergences = undefined
    if (before === after) return this.touch(delta.tables)
    this.#finder.clear()
    this.pending.rebaseAll(before, after)
    for (const tables of [before, after])
      for (const [type, table] of tables) this.#changesOf(type).push(table)
  }

  /** The confirmed rows under these keys have changed, or have entered or left memory. */
  touch(tables: Tables): void {
    if (!this.#replica.mark.complete) return
    this.pending.rebase(tables)
    for (const [type, table] of tables) {
      this.#changesOf(type).push(table)
      if (!this.#loaderOf(this.model(type)))
        this.#finder.add(type, table.values(), (entry) => this.#shown(type, entry, false))
    }
  }

  /** What changed since the last call, by event type. */
  takeChanges(): Map<string, ChangedKeys> {
    this.pending.settle()
    const changed = this.#changed
    this.#changed = new Map()
    return changed
  }

  /** A history that has never been caught up is not shown. */
  #confirmed(): Tables {
    return this.#replica.mark.complete ? this.#replica.tables : NO_TABLES
  }

  #changesOf(type: string): [Set<string>, ...ChangedKeys] {
    return getOrAdd(this.#changed, type, () => [new Set()])
  }

  /** Set where the confirmed rows are not all in memory. The loader then finds those, and the finder only pending ones. */
  #loaderOf(model: Model | undefined): Loader | undefined {
    return model?.lazy ? this.loader : undefined
  }

  #isLoaded(model: Model, key: string): boolean {
    return this.#loaderOf(model)?.has(model.type, key) ?? true
  }

  #hasMatches(model: Model, where: Fields): boolean {
    const loader = this.#loaderOf(model)
    return !loader || !!loader.candidates(model, where)
  }

  #shown(type: string, entry: Entry, isPending: boolean): Fields | undefined {
    const model = this.#models.get(type)
    return model && this.#presenter.show(model, entry, isPending)
  }
}
