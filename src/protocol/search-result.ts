import { getOrAdd } from '../support/maps'
import type { Model } from './definition'
import { conditionsId, matches } from './field-index'
import { foundRow } from './found-rows'
import type { FoundRow } from './found-rows'
import type { Fields } from './json'

/** Gives a row in its wire form. */
type ValueOf = (key: string) => Fields | undefined

/** The same for two searches if they find the same rows. */
export const searchId = ({ type }: Model, where: Fields): string => conditionsId(where) + type

/** The rows that match `where`. They are in the order of their keys, so that a device and a server agree on the first. */
export class SearchResult {
  readonly model: Model
  readonly rows: FoundRow[]
  readonly #where: Fields

  constructor(model: Model, where: Fields, rows: readonly FoundRow[] = []) {
    this.model = model
    this.rows = rows.slice()
    this.#where = where
  }

  static among(model: Model, where: Fields, keys: Iterable<string>, valueOf: ValueOf): SearchResult {
    const result = new SearchResult(model, where)
    for (const key of [...keys].sort()) {
      const row = result.#ifMatching(key, valueOf(key))
      if (row) result.rows.push(row)
    }
    return result
  }

  /** Takes a row's new value. */
  update(key: string, value: Fields | undefined): void {
    const { rows } = this
    let [low, high] = [0, rows.length]
    while (low < high) {
      const middle = (low + high) >> 1
      if ((rows[middle] as FoundRow).key < key) low = middle + 1
      else high = middle
    }
    const [row, isListed] = [this.#ifMatching(key, value), rows[low]?.key === key]
    if (row && isListed) rows[low] = row
    else if (row) rows.splice(low, 0, row)
    else if (isListed) rows.splice(low, 1)
  }

  #ifMatching(key: string, value: Fields | undefined): FoundRow | undefined {
    const row = foundRow(this.model, key, value)
    return row && matches(row.fields, this.#where) ? row : undefined
  }
}

/** The latest result of a search in some source, and the values of the candidates that it was made from. */
interface Sifted {
  result: SearchResult
  values: Map<string, Fields | undefined>
}

const sifted = new WeakMap<object, Map<string, Sifted>>()

/**
 * Finds the rows among `keys`, for a source that does not say what has changed in it. A handler runs a thousand calls
 * on one source, so a search starts from its last result there, and looks only into the rows whose value is another.
 */
export function sift(
  source: object,
  model: Model,
  where: Fields,
  keys: Iterable<string>,
  valueOf: ValueOf,
): readonly FoundRow[] {
  const searches = getOrAdd(sifted, source, () => new Map<string, Sifted>())
  const id = searchId(model, where)
  const last = searches.get(id)
  if (last && catchUp(last, keys, valueOf)) return last.result.rows
  const values = new Map([...keys].map((key) => [key, valueOf(key)]))
  const result = SearchResult.among(model, where, values.keys(), (key) => values.get(key))
  searches.set(id, { result, values })
  return result.rows
}

/** Fails if a key is no longer a candidate, since that row may still be in the result. */
function catchUp({ result, values }: Sifted, keys: Iterable<string>, valueOf: ValueOf): boolean {
  let count = 0
  for (const key of keys) {
    const value = valueOf(key)
    count++
    if (value && value === values.get(key)) continue
    values.set(key, value)
    result.update(key, value)
  }
  return count === values.size
}
