import { wireValue } from '../protocol/delta'
import type { Entry, Tables } from '../protocol/delta'
import type { Operation } from '../protocol/events'
import { jsonEqual } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { getOrAdd } from '../support/maps'
import { applyPatches, diff, whereUnchanged } from './patches'
import type { Patch } from './patches'

/** What a write does to one row. */
export interface RowChange {
  collection: string
  type: string
  key: string
  operation: Operation
  /** The whole row as the writer left it. Absent for a delete. */
  value?: Fields
  /** For an update: the changed fields, which are applied to the newest row. */
  patches?: Patch[]
  /** For an undo or redo: the row that it was made from. What differs from this by now is left alone. */
  reverses?: Fields | null
}

export interface OrderedWrite {
  id: string
  /** Sorts writes, and is the `_seq` of the first change. Always above any position on the stream. */
  order: number
  changes: RowChange[]
}

export const byOrder = (a: OrderedWrite, b: OrderedWrite): number =>
  a.order - b.order || (a.id < b.id ? -1 : 1)

interface PendingRow {
  type: string
  key: string
  writes: Set<Layer>
  /** The row after the last write that applies, if one does. */
  top: Entry | undefined
}

interface Step {
  row: PendingRow
  change: RowChange
  before?: Fields
  after?: Entry
}

interface Layer extends OrderedWrite {
  steps: Step[]
}

interface Surroundings {
  confirmed(type: string, key: string): Entry | undefined
  /** Whether the schema allows an update's result on a newer row. */
  allows(change: RowChange, value: Fields): boolean
  changed(type: string, key: string): void
}

/** Pending writes, laid over the confirmed rows in order. A write applies whole or not at all. */
export class PendingRows {
  /** The writes that do not apply, each with the change at fault. */
  readonly conflicts = new Map<string, RowChange>()
  readonly #rows = new Map<string, Map<string, PendingRow>>()
  readonly #layers = new Map<string, Layer>()
  readonly #stale = new Set<PendingRow>()
  readonly #around: Surroundings
  #highestOrder = 0

  constructor(around: Surroundings) {
    this.#around = around
  }

  get size(): number {
    return this.#layers.size
  }

  /** The row as pending writes leave it, if any touches it. */
  get(type: string, key: string): Entry | undefined {
    return this.#rows.get(type)?.get(key)?.top
  }

  keys(type: string): Iterable<string> {
    return this.#rows.get(type)?.keys() ?? []
  }

  /** The rows as this write leaves them, or nothing if it no longer applies. */
  results(id: string): (Fields | undefined)[] | undefined {
    return this.conflicts.has(id) ? undefined : this.#layers.get(id)?.steps.map((step) => step.after?.value)
  }

  add({ id, order, changes }: OrderedWrite): void {
    if (this.#layers.get(id)?.order === order) return
    this.remove(id)
    const layer: Layer = { id, order, changes, steps: [] }
    layer.steps = changes.map((change) => {
      const { type, key } = change
      const table = getOrAdd(this.#rows, type, () => new Map<string, PendingRow>())
      const row = getOrAdd(table, key, () => ({ type, key, writes: new Set<Layer>(), top: undefined }))
      row.writes.add(layer)
      return { row, change }
    })
    this.#layers.set(id, layer)
    // The newest write goes on top, at a cost that does not depend on how many lie below.
    if (order > this.#highestOrder && !this.#stale.size) this.#lay(layer)
    else for (const { row } of layer.steps) this.#stale.add(row)
    this.#highestOrder = Math.max(this.#highestOrder, order)
  }

  remove(id: string): void {
    const layer = this.#layers.get(id)
    if (!layer) return
    this.#layers.delete(id)
    this.conflicts.delete(id)
    for (const { row } of layer.steps) {
      row.writes.delete(layer)
      this.#stale.add(row)
    }
  }

  /** Notes that confirmed rows changed: those in `tables`, or any. */
  rebase(tables?: Tables): void {
    for (const [type, rows] of this.#rows) {
      const changed = tables ? tables.get(type) : rows
      if (!changed) continue
      for (const key of (changed.size < rows.size ? changed : rows).keys()) {
        const row = rows.get(key)
        if (row && changed.has(key)) this.#stale.add(row)
      }
    }
  }

  /** Replays every write on a stale row, and with it the other rows of those writes. */
  settle(): void {
    if (!this.#stale.size) return
    const layers = new Set<Layer>()
    for (const row of this.#stale) {
      row.top = undefined
      this.#around.changed(row.type, row.key)
      if (!row.writes.size) this.#rows.get(row.type)?.delete(row.key)
      for (const layer of row.writes) {
        if (layers.has(layer)) continue
        layers.add(layer)
        for (const step of layer.steps) this.#stale.add(step.row)
      }
    }
    this.#stale.clear()
    for (const layer of [...layers].sort(byOrder)) this.#lay(layer)
  }

  #lay(layer: Layer): void {
    const blocked = layer.steps.find((step, index) => !this.#advance(step, layer.order + index))
    if (blocked) return void this.conflicts.set(layer.id, blocked.change)
    this.conflicts.delete(layer.id)
    for (const { row, after } of layer.steps) {
      row.top = after
      this.#around.changed(row.type, row.key)
    }
  }

  #advance(step: Step, seq: number): boolean {
    const { row, change, after } = step
    const below = row.top ?? this.#around.confirmed(row.type, row.key)
    const before = below && wireValue(below)
    const firstSeq = below && before ? below.firstSeq : seq
    const { patches, reverses } = change
    let value = change.value
    if (after && jsonEqual(step.before, before)) {
      value = after.value
    } else if (patches) {
      value = before && applyPatches(before, reverses ? whereUnchanged(patches, reverses, before) : patches)
      if (!value || !this.#around.allows(change, value)) return false
    } else if (before && reverses !== undefined) {
      // Deleting or restoring the whole row would take someone's change with it.
      if (!reverses || diff(reverses, before).some(({ op }) => op !== 'add')) return false
    }
    step.before = before
    if (!after || after.value !== value || after.firstSeq !== firstSeq) {
      step.after = { key: row.key, seq, firstSeq, value, row: undefined }
    }
    return true
  }
}
