import type { Entry } from '../protocol/delta'
import { getOrAdd } from '../support/maps'
import { ChangeOrder } from './change-order'
import { RowIndexes } from './row-indexes'

/** A row, or with no `value` its tombstone. It never changes, so a reader may hold it while the stream moves on. */
export interface Row extends Entry {
  type: string
}

type RowsByType = Map<string, Map<string, Row>>

/** A device that has missed more deletes than this, and than there are rows, is better off with a snapshot. */
const FEWEST_TOMBSTONES = 1000
/** What a row costs in memory beyond its fields, roughly. */
const ROW_BYTES = 150

/** A rough size in bytes, found without looking at the characters of any text. */
function weigh(value: unknown): number {
  if (typeof value === 'string') return 8 + value.length
  if (typeof value !== 'object' || !value) return 8
  let bytes = 16
  if (Array.isArray(value)) for (const item of value) bytes += weigh(item)
  else for (const name in value) bytes += weigh((value as Record<string, unknown>)[name])
  return bytes
}

/** A stream's current rows, and which of them changed when. */
export class Rows {
  readonly tables: RowsByType = new Map()
  readonly indexes = new RowIndexes(this.tables)
  count = 0
  /** Roughly, in memory. */
  bytes = 0
  /** Deletes from before this position are no longer known. */
  horizon: number
  /** Hears of each change once it has been made. */
  onPut: ((row: Row, before: Row['value']) => void) | undefined
  readonly #deleted: RowsByType = new Map()
  /** Oldest first. One stays here when its row comes back, as it does in a log's table. */
  readonly #tombstones: Row[] = []
  /** Every key at its last change. */
  readonly #byChange = new ChangeOrder<Row>()
  #byCreation: Row[] | undefined

  /** `rows` may hold tombstones, also of rows that came back. */
  constructor(horizon = 0, rows: Row[] = []) {
    this.horizon = horizon
    for (const row of rows.sort((a, b) => a.seq - b.seq)) this.put(row)
  }

  get hasTombstones(): boolean {
    return this.#tombstones.length > 0
  }

  get(type: string, key: string): Row | undefined {
    return this.tables.get(type)?.get(key)
  }

  /** Call in the order of `seq`. */
  put(row: Row): void {
    const { type, key, seq, value } = row
    const table = getOrAdd(this.tables, type, () => new Map<string, Row>())
    const old = table.get(key)
    const replaced = old ?? this.#deleted.get(type)?.get(key)
    if (replaced) this.#byChange.delete(replaced)
    this.count += Number(!!value) - Number(!!old)
    this.bytes += (value ? ROW_BYTES + weigh(value) : 0) - (old ? ROW_BYTES + weigh(old.value) : 0)
    this.#byCreation = undefined
    if (value) {
      table.set(key, row)
      if (!old) this.#deleted.get(type)?.delete(key)
    } else {
      table.delete(key)
      getOrAdd(this.#deleted, type, () => new Map()).set(key, row)
      this.#tombstones.push(row)
    }
    this.indexes.changed(type, key)
    if (seq >= this.horizon) this.#byChange.add(row)
    this.#trimTombstones()
    this.onPut?.(row, old?.value)
  }

  /** The rows and tombstones that changed at `from` or later, in that order. It costs no more for a larger stream. */
  changedSince(from: number): Row[] {
    return this.#byChange.since(from)
  }

  /** All snapshots of one moment share the list. */
  inCreationOrder(): readonly Row[] {
    return (this.#byCreation ??= [...this.tables.values()]
      .flatMap((table) => [...table.values()])
      .sort((a, b) => a.firstSeq - b.firstSeq))
  }

  /** The list is halved once it has doubled, so a delete pays a constant share of the work. */
  #trimTombstones(): void {
    const kept = Math.max(FEWEST_TOMBSTONES, this.count)
    if (this.#tombstones.length <= 2 * kept) return
    for (const tombstone of this.#tombstones.splice(0, this.#tombstones.length - kept)) {
      const deleted = this.#deleted.get(tombstone.type)
      if (deleted?.get(tombstone.key) === tombstone) deleted.delete(tombstone.key)
      this.#byChange.delete(tombstone)
      this.horizon = Math.max(this.horizon, tombstone.seq + 1)
    }
  }
}
