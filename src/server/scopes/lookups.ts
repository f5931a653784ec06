import type { Model } from '../../protocol/definition'
import type { RowSource } from '../../protocol/draft'
import { lookups } from '../../protocol/field-index'
import { foundRow } from '../../protocol/found-rows'
import { valueAt } from '../../protocol/json'
import type { Fields } from '../../protocol/json'
import { SearchResult } from '../../protocol/search-result'
import { getOrAdd } from '../../support/maps'
import type { RowStep } from '../changes'

const byKey = (type: string, key: string): string => JSON.stringify([type, key])

const byFields = (type: string, fields: readonly string[], row: Fields): string =>
  JSON.stringify([type, fields, fields.map((name) => valueAt(row, [name]))])

/**
 * Names what `access.user` reads, so that a change finds the users whom it may concern with no call for each. A `get` is
 * named by its key, and a `find` by the values that it asks for. A changed row is named in each of the ways in which its
 * collection has been searched, both as it was and as it is.
 */
export class Lookups {
  /** The event types that have been read. */
  readonly types = new Set<string>()
  /** By event type: the lists of fields that have been searched by. An app has a few. */
  readonly #searched = new Map<string, { model: Model; lists: Map<string, string[]> }>()

  /** Gives the same rows, and adds the name of each read to `names`. */
  recording(rows: RowSource, names: Set<string>): RowSource {
    return {
      value: (model, key) => {
        this.types.add(model.type)
        names.add(byKey(model.type, key))
        return rows.value(model, key)
      },
      candidates: (model, where) => {
        this.types.add(model.type)
        const fields = lookups(where).map(([name]) => name)
        const { lists } = getOrAdd(this.#searched, model.type, () => ({ model, lists: new Map() }))
        lists.set(JSON.stringify(fields), fields)
        names.add(byFields(model.type, fields, where))
        const found = rows.candidates(model, where)
        return 'rows' in found
          ? found
          : SearchResult.among(model, where, found, (key) => rows.value(model, key))
      },
    }
  }

  /** The names of the reads whose result this change may alter. */
  matching({ type, key, before, after }: RowStep): string[] {
    const names = [byKey(type, key)]
    const searched = this.#searched.get(type)
    for (const value of searched ? [before, after] : []) {
      const row = searched && foundRow(searched.model, key, value)
      if (row) for (const fields of searched.lists.values()) names.push(byFields(type, fields, row.fields))
    }
    return names
  }
}
