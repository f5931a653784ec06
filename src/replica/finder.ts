import type { Model } from '../protocol/definition'
import type { Entry } from '../protocol/delta'
import { FieldIndex } from '../protocol/field-index'
import type { Fields } from '../protocol/json'
import { getOrAdd } from '../support/maps'

type Scan = (model: Model, visit: (row: Fields, key: string) => void) => void

/** The indexes behind `tx.find`. A collection has one only once it has been searched. */
export class Finder {
  readonly #indexes = new Map<string, FieldIndex>()
  readonly #scan: Scan

  /** `scan` visits every version of the rows that are to be found. */
  constructor(scan: Scan) {
    this.#scan = scan
  }

  candidates(model: Model, where: Fields): Set<string> {
    const create = (): FieldIndex => new FieldIndex((visit) => this.#scan(model, visit))
    return getOrAdd(this.#indexes, model.type, create).candidates(where)
  }

  add(type: string, entries: Iterable<Entry>, show: (entry: Entry) => Fields | undefined): void {
    const index = this.#indexes.get(type)
    if (!index) return
    for (const entry of entries) {
      const row = show(entry)
      if (row) index.add(row, entry.key)
    }
  }

  clear(): void {
    this.#indexes.clear()
  }
}
