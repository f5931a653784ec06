import type { Model } from '../protocol/definition'
import type { Entry } from '../protocol/delta'
import { FieldIndex } from '../protocol/field-index'
import type { Fields } from '../protocol/json'
import { outputRow } from '../protocol/rows'
import { getOrAdd } from '../support/maps'

type Tables = ReadonlyMap<string, ReadonlyMap<string, Entry>>

/** Spares `tx.find` a scan of the collection. A collection is indexed once a mutator has searched it. */
export class RowIndexes {
  readonly #tables: Tables
  readonly #byType = new Map<string, { index: FieldIndex; changed: Set<string> }>()

  constructor(tables: Tables) {
    this.#tables = tables
  }

  changed(type: string, key: string): void {
    const changed = this.#byType.get(type)?.changed
    // Past this, indexing the collection again is no more work.
    if (changed && changed.add(key).size > (this.#tables.get(type)?.size ?? 0)) this.#byType.delete(type)
  }

  /** Keys among which are all the rows that match, and `others`. */
  candidates(model: Model, where: Fields, others: Iterable<string>): Set<string> {
    const table = () => this.#tables.get(model.type)
    const visitRows = (keys: Iterable<string>, visit: (row: Fields, key: string) => void): void => {
      for (const key of keys) {
        const value = table()?.get(key)?.value
        const row = value && outputRow(model, key, value)
        if (row) visit(row, key)
      }
    }
    const { index, changed } = getOrAdd(this.#byType, model.type, () => ({
      index: new FieldIndex((visit) => visitRows(table()?.keys() ?? [], visit)),
      changed: new Set<string>(),
    }))
    visitRows(changed, (row, key) => index.add(row, key))
    changed.clear()
    const keys = index.candidates(where)
    for (const key of others) keys.add(key)
    return keys
  }
}
