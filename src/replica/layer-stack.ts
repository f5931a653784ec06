import type { Model } from '../protocol/definition'
import type { Entry, Tables } from '../protocol/delta'
import type { RowSource } from '../protocol/draft'
import { lookups, matches } from '../protocol/field-index'
import { jsonEqual } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { getOrAdd } from '../support/maps'
import { LayerList, PendingRow, Searches } from './layers'
import type { Layer, Run } from './layers'

/** The rows that pending writes lie on, and the view that shows the result. */
export interface Ground {
  /** Whether the stream's rows have been loaded. */
  isReady(): boolean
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

/**
 * Knows which pending writes must run again.
 *
 * Each write is a layer that remembers what it read and what it left. When a row changes, only the layers that can see
 * the change are marked: its readers up to the next writer, and searches that now find it. Marked layers are visited
 * in order. One runs again only if what it read really differs, and marks those above only if what it leaves does. So
 * an event costs nothing for the writes that do not depend on it, however many there are.
 */
export class LayerStack {
  readonly #ground: Ground
  readonly #rows = new Map<string, Map<string, PendingRow>>()
  readonly #searches = new Searches()
  readonly #marked = new Set<Layer>()
  /** The marked layers, while they are being visited. */
  #queue: LayerList | undefined

  constructor(ground: Ground) {
    this.#ground = ground
  }

  get hasMarks(): boolean {
    return this.#marked.size > 0
  }

  rowsOf(type: string): ReadonlyMap<string, PendingRow> | undefined {
    return this.#rows.get(type)
  }

  row(type: string, key: string): PendingRow {
    const rows = getOrAdd(this.#rows, type, () => new Map<string, PendingRow>())
    return getOrAdd(rows, key, () => new PendingRow(type, key))
  }

  forgetIfUnread({ type, key, readers }: PendingRow): void {
    if (!readers.items.length) this.#rows.get(type)?.delete(key)
  }

  mark(layer: Layer, expired = false): void {
    layer.expired ||= expired
    if (this.#marked.has(layer)) return
    this.#marked.add(layer)
    this.#queue?.add(layer)
  }

  /** The confirmed rows in `tables` have changed. */
  markReadersOf(tables: Tables): void {
    for (const [type, changed] of tables) {
      const rows = this.#rows.get(type) ?? new Map<string, never>()
      const keys = this.#searches.has(type) || changed.size < rows.size ? changed : rows
      for (const key of keys.keys()) if (changed.has(key)) this.#markReaders(type, key)
    }
  }

  visitMarked(visit: (layer: Layer) => void): void {
    if (this.#queue) return
    this.#queue = new LayerList(this.#marked)
    try {
      // A layer marks only those above it, so the list grows ahead of this loop.
      for (const layer of this.#queue.items) if (this.#marked.delete(layer)) visit(layer)
    } finally {
      this.#queue = undefined
    }
  }

  mustRun(layer: Layer): boolean {
    return (
      layer.expired ||
      [...layer.run.reads].some(([row, value]) => !jsonEqual(value, this.#valueBelow(row, layer)))
    )
  }

  /** The rows beneath a layer, or beneath a new one. What is asked of it is noted in `run`. */
  sourceFor(run: Run, layer?: Layer): RowSource {
    const ground = this.#ground
    return {
      ready: ground.isReady(),
      value: (model, key) => {
        const row = this.row(model.type, key)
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

  setRun(layer: Layer, run: Run): void {
    const old = layer.run
    layer.run = run
    for (const row of run.reads.keys()) row.readers.add(layer)
    for (const row of old.reads.keys()) {
      if (run.reads.has(row)) continue
      row.readers.delete(layer)
      this.forgetIfUnread(row)
    }
    for (const search of old.searches) this.#searches.delete(search)
    for (const search of run.searches) this.#searches.add(search, layer)
  }

  /** Shows the rows that the layer's run leaves. One that is as before keeps its entry, and so its shown object. */
  place(layer: Layer): void {
    const entries = layer.run.edits.map(({ model, key, after: value }, index): [PendingRow, Entry] => {
      const row = this.row(model.type, key)
      const [below, known] = [this.#entryBelow(row, layer), layer.entries.get(row)]
      const seq = layer.write.order + index
      const firstSeq = below?.value ? below.firstSeq : seq
      const isKnown = known?.firstSeq === firstSeq && jsonEqual(known.value, value)
      return [row, isKnown ? known : { key, seq, firstSeq, value, row: undefined }]
    })
    this.#setEntries(layer, new Map(entries))
  }

  /** Takes a layer's rows out of the view for good. */
  lift(layer: Layer): void {
    this.#marked.delete(layer)
    this.#setEntries(layer, new Map())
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
    for (const reader of row?.readersAbove(layer) ?? []) this.mark(reader)
    if (!this.#searches.has(type)) return
    const shown = this.#shown(type, key, row && layer && (layer.entries.get(row) ?? row.below(layer)))
    for (const seeker of shown ? this.#searches.finding(type, shown, layer) : []) {
      if (!row || !seeker.run.reads.has(row)) this.mark(seeker, true)
    }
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
}
