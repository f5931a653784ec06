import type { Entry, Tables } from '../protocol/delta'
import type { RowEdit, RowSource } from '../protocol/draft'
import type { ChangeEvent } from '../protocol/events'
import type { StreamDBError } from '../support/errors'
import { toEvents } from './changes'
import type { OrderedWrite } from './changes'
import type { Evaluator } from './evaluator'
import { LayerStack } from './layer-stack'
import type { Ground } from './layer-stack'
import { layerOrder, LayerList } from './layers'
import type { Layer, Run } from './layers'

const emptyRun = (): Run => ({ reads: new Map(), searches: [], edits: [], waiting: false })

/** Pending writes, laid over the confirmed rows in order. A write applies whole or not at all. */
export class PendingRows {
  readonly #stack: LayerStack
  readonly #evaluator: Evaluator
  readonly #layers = new Map<string, Layer>()
  readonly #failing = new Set<Layer>()
  readonly #waiting = new LayerList()
  #rehearsed: { id: string; run: Run } | undefined

  constructor(ground: Ground, evaluator: Evaluator) {
    this.#stack = new LayerStack(ground)
    this.#evaluator = evaluator
  }

  get size(): number {
    return this.#layers.size
  }

  /** The ids of the writes that do not apply. */
  get conflicts(): string[] {
    this.settle()
    return [...this.#failing].flatMap((layer) => (this.#waits(layer) ? [] : layer.write.id))
  }

  /** The row as pending writes leave it, if any changes it. */
  get(type: string, key: string): Entry | undefined {
    this.settle()
    return this.#stack.rowsOf(type)?.get(key)?.below()
  }

  /** The keys that pending writes read or change. */
  keys(type: string): Iterable<string> {
    this.settle()
    return this.#stack.rowsOf(type)?.keys() ?? []
  }

  /** Every version that a write leaves of a row of this type. */
  versions(type: string): Entry[] {
    const rows = [...(this.#stack.rowsOf(type)?.values() ?? [])]
    return rows.flatMap((row) => row.writers.items.flatMap((layer) => layer.entries.get(row) ?? []))
  }

  /** Whether a pending write reads or changes this row. */
  holds(type: string, key: string): boolean {
    return !!this.#stack.rowsOf(type)?.has(key)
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
      run.edits = call(this.#stack.sourceFor(run))
    } catch (thrown) {
      // An earlier write that waits for its rows may yet make what this call misses.
      run.waiting ||= this.#waiting.items.length > 0
      if (!run.waiting) throw thrown
    } finally {
      for (const row of run.reads.keys()) this.#stack.forgetIfUnread(row)
    }
    this.#rehearsed = run.waiting ? undefined : { id, run }
    return run.waiting ? [] : run.edits
  }

  /** Adds a write, or takes its new order or changes. */
  add(write: OrderedWrite): void {
    const known = this.#layers.get(write.id)
    if (known?.write.order === write.order) {
      if (known.write.changes !== write.changes && !write.mutator) this.#stack.mark(known, true)
      known.write = write
      return
    }
    this.remove(write.id)
    const rehearsed = this.#rehearsed?.id === write.id ? this.#rehearsed.run : undefined
    this.#rehearsed = undefined
    const layer: Layer = { write, run: emptyRun(), expired: !rehearsed, entries: new Map() }
    const reads = rehearsed?.reads ?? write.changes.map((change) => [change, undefined] as const)
    const ownRows = [...reads].map(([{ type, key }, value]) => [this.#stack.row(type, key), value] as const)
    this.#layers.set(write.id, layer)
    this.#setRun(layer, { ...(rehearsed ?? emptyRun()), reads: new Map(ownRows) })
    this.#stack.mark(layer)
  }

  remove(id: string): void {
    const layer = this.#layers.get(id)
    if (!layer) return
    this.#layers.delete(id)
    this.#stack.lift(layer)
    this.#setRun(layer, emptyRun())
  }

  /** Notes that confirmed rows changed: those in `tables`, or any. */
  rebase(tables?: Tables): void {
    if (tables) return this.#stack.markReadersOf(tables)
    for (const layer of this.#layers.values()) {
      this.#stack.mark(layer, layer.run.searches.length > 0 || !!layer.run.problem)
    }
  }

  /** Call when rows have been loaded. */
  wake(): void {
    for (const layer of this.#waiting.items) this.#stack.mark(layer, true)
  }

  /** Brings every marked layer up to date. */
  settle(): void {
    if (this.#stack.hasMarks) this.#stack.visitMarked((layer) => this.#lay(layer))
  }

  #lay(layer: Layer): void {
    if (this.#stack.mustRun(layer)) {
      const run = emptyRun()
      const outcome = this.#evaluator.evaluate(layer.write, this.#stack.sourceFor(run, layer), (id) =>
        this.#layers.get(id),
      )
      if (!Array.isArray(outcome)) run.problem = outcome
      else if (!run.waiting || !layer.write.mutator) run.edits = outcome
      layer.expired = false
      this.#setRun(layer, run)
      if (!run.waiting && !run.problem) this.#evaluator.history.revise(layer.write.id, run.edits)
    }
    this.#stack.place(layer)
  }

  #setRun(layer: Layer, run: Run): void {
    this.#stack.setRun(layer, run)
    this.#failing[run.problem ? 'add' : 'delete'](layer)
    this.#waiting[run.waiting ? 'add' : 'delete'](layer)
  }

  #waits(layer: Layer): boolean {
    const [first] = this.#waiting.items
    return !!first && layerOrder(first, layer) <= 0
  }
}
