import { getOrAdd } from '../support/maps'
import { canonicalJson, valueAt } from './json'
import type { Fields } from './json'

const isPrimitive = (value: unknown): boolean => typeof value !== 'object' || !value

/** Whether a shown row has each field of `where`. Objects are compared as JSON, and `undefined` asks for a missing field. */
export const matches = (row: Fields, where: Fields): boolean =>
  Object.entries(where).every(([name, wanted]) => {
    const held = valueAt(row, [name])
    return (
      held === wanted ||
      (!isPrimitive(held) && !isPrimitive(wanted) && canonicalJson(held) === canonicalJson(wanted))
    )
  })

/** The conditions of `where` that a `Map` can look up. */
export const lookups = (where: Fields): [field: string, value: unknown][] =>
  Object.entries(where).filter(([, value]) => isPrimitive(value))

/** Text that is the same for two sets of conditions if `matches` cannot tell them apart. */
export const conditionsId = (where: Fields): string =>
  JSON.stringify(
    Object.keys(where)
      .sort()
      .map((name) => {
        const wanted = where[name]
        return [name, typeof wanted, isPrimitive(wanted) ? String(wanted) : canonicalJson(wanted)]
      }),
  )

/** Calls `visit` with every shown row of a collection. */
export type RowScan = (visit: (row: Fields, key: string) => void) => void

/**
 * The keys of one collection by the values of their fields, for `tx.find`. A field is indexed when it is first asked
 * for. A key stays under a value that its row no longer has, so callers check what they get. Once such entries may
 * outnumber the rest, the index starts again.
 */
export class FieldIndex {
  readonly #fields = new Map<string, Map<unknown, string[]>>()
  readonly #scan: RowScan
  /** How many more rows may be added before the index starts again. */
  #room = 0

  constructor(scan: RowScan) {
    this.#scan = scan
  }

  /** Keys among which are all the rows that match. */
  candidates(where: Fields): Set<string> {
    const lists = lookups(where).map(([field, value]) => this.#indexOf(field).get(value) ?? [])
    const keys = new Set(lists.sort((a, b) => a.length - b.length)[0])
    if (!lists.length) this.#scan((_, key) => keys.add(key))
    return keys
  }

  /** Call with every row that is new or has changed. */
  add(row: Fields, key: string): void {
    if (--this.#room < 0) this.#fields.clear()
    for (const [field, index] of this.#fields) addTo(index, valueAt(row, [field]), key)
  }

  #indexOf(field: string): Map<unknown, string[]> {
    return getOrAdd(this.#fields, field, () => {
      const index = new Map<unknown, string[]>()
      this.#room = 1000
      this.#scan((row, key) => {
        addTo(index, valueAt(row, [field]), key)
        this.#room++
      })
      return index
    })
  }
}

function addTo(index: Map<unknown, string[]>, value: unknown, key: string): void {
  if (isPrimitive(value)) getOrAdd(index, value, () => []).push(key)
}
