import type { Model } from '../protocol/definition'
import type { Entry, Tables } from '../protocol/delta'
import type { RowSource } from '../protocol/draft'
import { lookups, matches } from '../protocol/field-index'
import { jsonEqual } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { getOrAdd } from '../support/maps'
import { Differences } from './differences'
import type { RowVersion } from './differences'
import { layerOrder, LayerList, PendingRow } from './layers'
import type { Evaluation, Layer, Search } from './layers'
import { SearchCache } from './search-cache'
import { Searches } from './searches'

/** The rows that pending writes lie on, and the view that shows the result. */
export interface Ground {
  /** Whether the stream's rows have been loaded. */
  isReady(): boolean
  confirmed(type: string, key: string): Entry | undefined
  /** An entry as collections show it. */
  shown(type: string, entry: Entry, isPending: boolean): Fields | undefined
  /** Whether a confirmed row is in memory. If not, it is asked for. */
  load(model: Model, key: string): boolean
  /** Whether the confirmed rows that match are in memory. If not, they are asked for. */
  loadMatches(model: Model, where: Fields): boolean
  /** Keys among which are all the rows in memory that match, in any version. */
  candidates(model: Model, where: Fields): Iterable<string>
  /** A write has a new version of this row, or has lost its version. */
  changed(type: string, key: string, entry: Entry | undefined): void
}

/** A layer that has been removed since the last pass, and the rows that it had. */
interface Lifted {
  layer: Layer
  entries: Layer['entries']
}

/** The app may have changed the objects inside shown rows, so only these conditions are tested on them. */
const onPrimitives = (where: Fields): Fields => Object.fromEntries(lookups(where))

/**
 * Knows which pending writes must run again.
 *
 * Each write is a layer that remembers what it read and what it left. When a row changes, only the layers that can see
 * the change are marked: its readers up to the next writer. A pass then visits the marked layers in order. One runs
 * again only if what it read really differs, and marks those above only if what it leaves does. So an event costs
 * nothing for the writes that do not depend on it, however many there are. `Differences` does the same for searches.
 */
export class LayerStack {
  readonly searchCache: SearchCache
  readonly #ground: Ground
  readonly #layers = new LayerList()
  readonly #rows = new Map<string, Map<string, PendingRow>>()
  readonly #searches = new Searches()
  readonly #marked = new Set<Layer>()
  /** The marked layers, during a pass. */
  #queue: LayerList | undefined
  /** For the types that are searched: the confirmed rows that have changed since the last pass, as they were then. */
  #replaced = new Map<string, Map<string, RowVersion>>()
  #lifted: Lifted[] = []

  constructor(ground: Ground) {
    this.#ground = ground
    this.searchCache = new SearchCache({
      layers: this.#layers,
      valueBelow: (type, key, layer) => this.#valueBelow(type, key, layer),
      candidates: (model, where, layer) => {
        const [all, conditions] = [[...ground.candidates(model, where)], onPrimitives(where)]
        const keys = all.filter((key) => {
          const { shown } = this.#versionBelow(model.type, key, layer)
          return shown && matches(shown, conditions)
        })
        return { keys, cost: all.length }
      },
    })
  }

  get needsPass(): boolean {
    return this.#marked.size > 0 || this.#replaced.size > 0 || this.#lifted.length > 0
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

  add(layer: Layer): void {
    this.#layers.add(layer)
    this.mark(layer)
  }

  /** Takes a layer's rows out of the view for good. */
  lift(layer: Layer): void {
    const { entries } = layer
    if ([...entries.keys()].some(({ type }) => this.#searches.has(type)))
      this.#lifted.push({ layer, entries })
    this.#layers.delete(layer)
    this.#marked.delete(layer)
    this.#setEntries(layer, new Map())
    if (!this.#layers.items.length) this.searchCache.forgetLazy()
  }

  mark(layer: Layer, expired = false): void {
    layer.expired ||= expired
    if (this.#marked.has(layer)) return
    this.#marked.add(layer)
    this.#queue?.add(layer)
  }

  /** Notes that the confirmed rows under the keys of `tables` were as in `old`, unless one is noted since the last pass. */
  noteReplaced(tables: Tables, old: Tables | undefined): void {
    for (const [type, table] of tables) {
      if (!this.#searches.has(type)) continue
      const versions = getOrAdd(this.#replaced, type, () => new Map<string, RowVersion>())
      for (const key of table.keys())
        getOrAdd(versions, key, () => this.#version(type, old?.get(type)?.get(key), false))
    }
  }

  /** The confirmed rows in `tables` have changed. */
  markReadersOf(tables: Tables): void {
    for (const [type, changed] of tables) {
      const rows = this.#rows.get(type) ?? new Map<string, never>()
      for (const key of (changed.size < rows.size ? changed : rows).keys())
        if (changed.has(key)) for (const reader of rows.get(key)?.readersAbove() ?? []) this.mark(reader)
      this.searchCache.changed(type, changed.keys())
    }
  }

  /**
   * Brings the marked layers up to date, from the lowest up. `evaluate` gives a layer a new evaluation. If time is up,
   * the layers above stay marked for the next pass.
   */
  pass(evaluate: (layer: Layer) => void, isTimeUp?: () => boolean): void {
    if (this.#queue) return
    const queue = (this.#queue = new LayerList(this.#marked))
    const differences = new Differences(this.#searches, (layer) => this.mark(layer))
    const [replaced, lifted] = [this.#replaced, this.#lifted.sort((a, b) => layerOrder(b.layer, a.layer))]
    this.#replaced = new Map()
    this.#lifted = []
    try {
      for (const [type, versions] of replaced) {
        for (const [key, was] of versions)
          differences.compare(type, key, was, this.#version(type, this.#ground.confirmed(type, key), false))
      }
      // A layer marks only those above it, so the queue grows ahead of this loop.
      for (let at = 0; at < queue.items.length || lifted.length;) {
        const [layer, gone] = [queue.items[at], lifted.at(-1)]
        if (layer && (!gone || layerOrder(layer, gone.layer) < 0)) {
          at++
          if (this.#marked.delete(layer)) this.#visit(layer, evaluate, differences)
          if (isTimeUp?.()) return this.#expireSeekersAbove(layer)
        } else if (gone) {
          lifted.pop()
          this.#compare(gone.layer, gone.entries, differences)
        }
      }
    } finally {
      this.#queue = undefined
    }
  }

  /** The rows beneath a layer, or beneath a new one. What is asked of it is noted in `evaluation`. */
  sourceFor(evaluation: Evaluation, layer?: Layer): RowSource {
    const ground = this.#ground
    return {
      ready: ground.isReady(),
      value: (model, key, isUnlikely) => {
        const row = this.row(model.type, key)
        if (!row.below(layer) && !ground.load(model, key))
          evaluation[isUnlikely ? 'presuming' : 'waiting'] = true
        return getOrAdd(evaluation.reads, row, () => this.#valueBelow(row.type, row.key, layer))
      },
      candidates: (model, where) => {
        const conditions = onPrimitives(where)
        // With a condition left out, a row can enter or leave the result while the count for the others stays.
        const readsRows = Object.keys(conditions).length < Object.keys(where).length
        const search: Search = { model, where: conditions, readsRows }
        evaluation.searches.push(search)
        const isLoaded = ground.loadMatches(model, where)
        evaluation.waiting ||= !isLoaded
        const rows = isLoaded ? this.searchCache.find(model, where, layer) : []
        return { rows, onRead: () => void (search.readsRows = true) }
      },
    }
  }

  setEvaluation(layer: Layer, evaluation: Evaluation): void {
    const old = layer.evaluation
    layer.evaluation = evaluation
    for (const row of evaluation.reads.keys()) row.readers.add(layer)
    for (const row of old.reads.keys()) {
      if (evaluation.reads.has(row)) continue
      row.readers.delete(layer)
      this.forgetIfUnread(row)
    }
    for (const search of old.searches) this.#searches.delete(search, layer)
    for (const search of evaluation.searches) this.#searches.add(search, layer)
  }

  #visit(layer: Layer, evaluate: (layer: Layer) => void, differences: Differences): void {
    const { entries, expired } = layer
    const { reads, searches } = layer.evaluation
    const mustRun =
      expired ||
      searches.some((search) => differences.affect(search)) ||
      [...reads].some(([row, value]) => !jsonEqual(value, this.#valueBelow(row.type, row.key, layer)))
    if (mustRun) evaluate(layer)
    this.#place(layer)
    this.#compare(layer, entries, differences)
    for (const search of searches) differences.moveOn(search, layer)
  }

  /** The next pass will not know this one's differences, so no search above can be trusted. */
  #expireSeekersAbove(layer: Layer): void {
    for (const above of this.#layers.items.slice(this.#layers.rank(layer) + 1))
      if (above.evaluation.searches.length) this.mark(above, true)
  }

  /** Carries the differences past a layer, which had `oldEntries` at the end of the last pass. */
  #compare(layer: Layer, oldEntries: Layer['entries'], differences: Differences): void {
    for (const row of new Set([...oldEntries.keys(), ...layer.entries.keys()])) {
      const { type, key } = row
      if (!this.#searches.has(type)) continue
      const versionIn = (entries: Layer['entries']): RowVersion | undefined =>
        entries.has(row) ? this.#version(type, entries.get(row), true) : undefined
      const below = (): RowVersion => this.#versionBelow(type, key, layer)
      const was = versionIn(oldEntries) ?? differences.was(type, key) ?? below()
      differences.compare(type, key, was, versionIn(layer.entries) ?? below(), layer)
    }
  }

  /** Shows the rows that the layer's evaluation leaves. One that is as before keeps its entry, and so its shown object. */
  #place(layer: Layer): void {
    const entries = layer.evaluation.edits.map((edit, index): [PendingRow, Entry] => {
      const { model, key, after: value } = edit
      const row = this.row(model.type, key)
      if (edit.whole === 'insert') {
        row.inserter = layer
        if (!edit.isReversal) row.maker = layer
      }
      const below = row.below(layer) ?? this.#ground.confirmed(model.type, key)
      const known = layer.entries.get(row)
      const seq = layer.write.order + index
      const firstSeq = below?.value ? below.firstSeq : seq
      const isKnown = known?.firstSeq === firstSeq && jsonEqual(known.value, value)
      return [row, isKnown ? known : { key, seq, firstSeq, value, row: undefined }]
    })
    this.#setEntries(layer, new Map(entries))
  }

  #setEntries(layer: Layer, entries: Layer['entries']): void {
    const old = layer.entries
    layer.entries = entries
    for (const row of new Set([...old.keys(), ...entries.keys()])) {
      const entry = entries.get(row)
      if (entry === old.get(row)) continue
      row.writers[entry ? 'add' : 'delete'](layer)
      this.#ground.changed(row.type, row.key, entry)
      this.searchCache.changed(row.type, [row.key])
      for (const reader of row.readersAbove(layer)) this.mark(reader)
    }
  }

  #version(type: string, entry: Entry | undefined, isPending: boolean): RowVersion {
    return { value: entry?.value, shown: entry && this.#ground.shown(type, entry, isPending) }
  }

  #versionBelow(type: string, key: string, layer?: Layer): RowVersion {
    const pending = this.#rows.get(type)?.get(key)?.below(layer)
    return this.#version(type, pending ?? this.#ground.confirmed(type, key), !!pending)
  }

  #valueBelow(type: string, key: string, layer?: Layer): Fields | undefined {
    return (this.#rows.get(type)?.get(key)?.below(layer) ?? this.#ground.confirmed(type, key))?.value
  }
}
