import type { Model } from '../protocol/definition'
import type { Entry, Tables } from '../protocol/delta'
import type { RowEdit, RowSource } from '../protocol/draft'
import type { ChangeEvent } from '../protocol/events'
import { lookups, matches } from '../protocol/field-index'
import { jsonEqual } from '../protocol/json'
import type { Fields } from '../protocol/json'
import type { StreamDBError } from '../support/errors'
import { getOrAdd } from '../support/maps'
import { toEvents } from './changes'
import type { OrderedWrite } from './changes'
import type { Evaluator } from './evaluator'
import { layerOrder, LayerList, PendingRow, Searches } from './layers'
import type { Layer, Run } from './layers'

/** The rows that pending writes lie on, and the view that shows the result. */
export interface Ground {
  confirmed(type: string, key: string): Entry | undefined
  /** An entry as collections show it. */
  shown(type: string, entry: Entry, isPending: boolean): Fields | undefined
  /** Whether a confirmed row is in memory. If not, it is asked for. */
  load(model: Model, key: string): boolean
  /** Keys among which are all that match, in any version. Nothing if they are not in memory, and then they are asked for. */
  search(model: Model, where: Fields): Iterable<string> | undefined
  /** A write has a new version of this row, or has lost its version. */
  changed(type: string, key: string, entry: Entry | undefined): void
}

const emptyRun = (): Run => ({ reads: new Map(), searches: [], edits: [], waiting: false })

/**
 * Pending writes, laid over the confirmed rows in order. A write applies whole or not at all.
 *
 * Each write is a layer that remembers what it read and what it left. When a row changes, only the layers that can see
 * the change are marked: its readers up to the next writer, and searches that now find it. Marked layers are visited
 * in order. One runs again only if what it read really differs, and marks those above only if what it leaves does. So
 * an event costs nothing for the writes that do not depend on it, however many there are.
 */
export class PendingRows {
  readonly #ground: Ground
  readonly #evaluator: Evaluator
  readonly #layers = new Map<string, Layer>()
  readonly #rows = new Map<string, Map<string, PendingRow>>()
  readonly #searches = new Searches()
  readonly #failing = new Set<Layer>()
  readonly #waiting = new LayerList()
  readonly #marked = new Set<Layer>()
  /** The marked layers, while they are being visited. */
  #queue: LayerList | undefined
  #rehearsed: { id: string; run: Run } | undefined

  constructor(ground: Ground, evaluator: Evaluator) {
    this.#ground = ground
    this.#evaluator = evaluator
  }

  get size(): number {
    return this.#layers.size
  }

  /** The writes that do not apply, by id, each with the reason. */
  get conflicts(): Map<string, StreamDBError> {
    this.settle()
    const known = [...this.#failing].filter((layer) => !this.#waits(layer))
    return new Map(known.map(({ write, run }) => [write.id, run.problem as StreamDBError]))
  }

  /** The row as pending writes leave it, if any changes it. */
  get(type: string, key: string): Entry | undefined {
    this.settle()
    return this.#rows.get(type)?.get(key)?.below()
  }

  /** The keys that pending writes read or change. */
  keys(type: string): Iterable<string> {
    this.settle()
    return this.#rows.get(type)?.keys() ?? []
  }

  /** Every version that a write leaves of a row of this type. */
  versions(type: string): Entry[] {
    const rows = [...(this.#rows.get(type)?.values() ?? [])]
    return rows.flatMap((row) => row.writers.items.flatMap((layer) => layer.entries.get(row) ?? []))
  }

  /** Whether a pending write reads or changes this row. */
  holds(type: string, key: string): boolean {
    return !!this.#rows.get(type)?.has(key)
  }

  /** Whether this write, or one before it, needs rows that are not loaded. It then has neither events nor a problem. */
  isWaiting(id: string): boolean {
    this.settle()
    const layer = this.#layers.get(id)
    return !!layer && this.#waits(layer)
  }

  /** Why the write does not apply to the newest rows. */
  problemOf(id: string): StreamDBError | undefined {
    return this.isWaiting(id) ? undefined : this.#layers.get(id)?.run.problem
  }

  /** The write's events on the newest rows, or nothing if it does not apply. They share objects with the rows. */
  eventsOf(id: string, { edits }: { edits: boolean }): ChangeEvent[] | undefined {
    const layer = this.isWaiting(id) ? undefined : this.#layers.get(id)
    if (!layer || layer.run.problem) return undefined
    const { mutator, merged = [] } = layer.write
    return layer.run.edits.flatMap((edit) => {
      const merges = mutator ? edit.model.merge : merged.includes(edit.model.type)
      return toEvents(edit, { txid: id, edits, merges })
    })
  }

  /** Runs a new call on top of all writes, and keeps the run for its `add`. It throws what the mutator does. */
  rehearse(id: string, call: (source: RowSource) => RowEdit[]): RowEdit[] {
    this.settle()
    const run = emptyRun()
    try {
      run.edits = call(this.#sourceFor(run))
    } catch (thrown) {
      if (!run.waiting) throw thrown
    } finally {
      for (const row of run.reads.keys()) this.#forgetIfUnread(row)
    }
    this.#rehearsed = run.waiting ? undefined : { id, run }
    return run.waiting ? [] : run.edits
  }

  /** Adds a write, or takes its new order or changes. */
  add(write: OrderedWrite): void {
    const known = this.#layers.get(write.id)
    if (known?.write.order === write.order) {
      if (known.write.changes !== write.changes && !write.mutator) this.#mark(known, true)
      known.write = write
      return
    }
    this.remove(write.id)
    const rehearsed = this.#rehearsed?.id === write.id ? this.#rehearsed.run : undefined
    this.#rehearsed = undefined
    const layer: Layer = { write, run: emptyRun(), expired: !rehearsed, entries: new Map() }
    const reads = rehearsed?.reads ?? write.changes.map((change) => [change, undefined] as const)
    const ownRows = [...reads].map(([{ type, key }, value]) => [this.#row(type, key), value] as const)
    this.#layers.set(write.id, layer)
    this.#setRun(layer, { ...(rehearsed ?? emptyRun()), reads: new Map(ownRows) })
    this.#mark(layer)
  }

  remove(id: string): void {
    const layer = this.#layers.get(id)
    if (!layer) return
    this.#layers.delete(id)
    this.#marked.delete(layer)
    this.#setEntries(layer, new Map())
    this.#setRun(layer, emptyRun())
  }

  /** Notes that confirmed rows changed: those in `tables`, or any. */
  rebase(tables?: Tables): void {
    if (!tables)
      return this.#layers.forEach((layer) =>
        this.#mark(layer, layer.run.searches.length > 0 || !!layer.run.problem),
      )
    for (const [type, changed] of tables) {
      const rows = this.#rows.get(type) ?? new Map<string, never>()
      const keys = this.#searches.has(type) || changed.size < rows.size ? changed : rows
      for (const key of keys.keys()) if (changed.has(key)) this.#markReaders(type, key)
    }
  }

  /** Call when rows have been loaded. */
  wake(): void {
    for (const layer of this.#waiting.items) this.#mark(layer, true)
  }

  /** Brings every marked layer up to date. */
  settle(): void {
    if (!this.#marked.size || this.#queue) return
    this.#queue = new LayerList(this.#marked)
    try {
      // A layer marks only those above it, so the list grows ahead of this loop.
      for (const layer of this.#queue.items) if (this.#marked.delete(layer)) this.#lay(layer)
    } finally {
      this.#queue = undefined
    }
  }

  #lay(layer: Layer): void {
    const isSame = ([row, value]: [PendingRow, Fields | undefined]): boolean =>
      jsonEqual(value, this.#valueBelow(row, layer))
    if (layer.expired || ![...layer.run.reads].every(isSame)) {
      const run = emptyRun()
      const outcome = this.#evaluator.evaluate(layer.write, this.#sourceFor(run, layer), (id) =>
        this.#layers.get(id),
      )
      if (!Array.isArray(outcome)) run.problem = outcome
      else if (!run.waiting || !layer.write.mutator) run.edits = outcome
      layer.expired = false
      this.#setRun(layer, run)
      if (!run.waiting && !run.problem) this.#evaluator.onRun(layer.write, run.edits)
    }
    const entries = layer.run.edits.map(({ model, key, after: value }, index): [PendingRow, Entry] => {
      const row = this.#row(model.type, key)
      const [below, known] = [this.#entryBelow(row, layer), layer.entries.get(row)]
      const seq = layer.write.order + index
      const firstSeq = below?.value ? below.firstSeq : seq
      const isKnown = known?.firstSeq === firstSeq && jsonEqual(known.value, value)
      return [row, isKnown ? known : { key, seq, firstSeq, value, row: undefined }]
    })
    this.#setEntries(layer, new Map(entries))
  }

  /** The rows beneath a layer, or beneath a new one. What is asked of it is noted in `run`. */
  #sourceFor(run: Run, layer?: Layer): RowSource {
    const ground = this.#ground
    return {
      ready: this.#evaluator.isReady(),
      value: (model, key) => {
        const row = this.#row(model.type, key)
        if (!row.below(layer) && !ground.load(model, key)) run.waiting = true
        return getOrAdd(run.reads, row, () => this.#valueBelow(row, layer))
      },
      candidates: (model, where) => {
        const { type } = model
        const keys = ground.search(model, where)
        // The app may have changed the objects inside shown rows, so conditions on those are left to the draft.
        const search = { type, where: Object.fromEntries(lookups(where)) }
        run.searches.push(search)
        run.waiting ||= !keys
        // Only matches are read, so that a change to another row does not repeat the run.
        return [...(keys ?? [])].filter((key) => {
          const row = this.#shown(type, key, this.#rows.get(type)?.get(key)?.below(layer))
          return row && matches(row, search.where)
        })
      },
    }
  }

  #setRun(layer: Layer, run: Run): void {
    const old = layer.run
    layer.run = run
    for (const row of run.reads.keys()) row.readers.add(layer)
    for (const row of old.reads.keys()) {
      if (run.reads.has(row)) continue
      row.readers.delete(layer)
      this.#forgetIfUnread(row)
    }
    for (const search of old.searches) this.#searches.delete(search)
    for (const search of run.searches) this.#searches.add(search, layer)
    this.#failing[run.problem ? 'add' : 'delete'](layer)
    this.#waiting[run.waiting ? 'add' : 'delete'](layer)
  }

  #setEntries(layer: Layer, entries: Layer['entries']): void {
    const old = layer.entries
    layer.entries = entries
    for (const row of new Set([...old.keys(), ...entries.keys()])) {
      const entry = entries.get(row)
      if (entry === old.get(row)) continue
      row.writers[entry ? 'add' : 'delete'](layer)
      this.#ground.changed(row.type, row.key, entry)
      this.#markReaders(row.type, row.key, layer)
    }
  }

  /** The row changed at `layer`, or beneath all layers. */
  #markReaders(type: string, key: string, layer?: Layer): void {
    const row = this.#rows.get(type)?.get(key)
    for (const reader of row?.readersAbove(layer) ?? []) this.#mark(reader)
    if (!this.#searches.has(type)) return
    const shown = this.#shown(type, key, row && layer && (layer.entries.get(row) ?? row.below(layer)))
    for (const seeker of shown ? this.#searches.finding(type, shown, layer) : []) {
      if (!row || !seeker.run.reads.has(row)) this.#mark(seeker, true)
    }
  }

  #mark(layer: Layer, expired = false): void {
    layer.expired ||= expired
    if (this.#marked.has(layer)) return
    this.#marked.add(layer)
    this.#queue?.add(layer)
  }

  #waits(layer: Layer): boolean {
    const [first] = this.#waiting.items
    return !!first && layerOrder(first, layer) <= 0
  }

  #shown(type: string, key: string, pending: Entry | undefined): Fields | undefined {
    const entry = pending ?? this.#ground.confirmed(type, key)
    return entry && this.#ground.shown(type, entry, !!pending)
  }

  #entryBelow(row: PendingRow, layer?: Layer): Entry | undefined {
    return row.below(layer) ?? this.#ground.confirmed(row.type, row.key)
  }

  #valueBelow(row: PendingRow, layer?: Layer): Fields | undefined {
    return this.#entryBelow(row, layer)?.value
  }

  #row(type: string, key: string): PendingRow {
    const rows = getOrAdd(this.#rows, type, () => new Map<string, PendingRow>())
    return getOrAdd(rows, key, () => new PendingRow(type, key))
  }

  #forgetIfUnread({ type, key, readers }: PendingRow): void {
    if (!readers.items.length) this.#rows.get(type)?.delete(key)
  }
}
