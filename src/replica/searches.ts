import { conditionsId, lookups } from '../protocol/field-index'
import { valueAt } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { getOrAdd } from '../support/maps'
import { LayerList } from './layers'
import type { Layer, Search } from './layers'

/** The layers that have made one search. */
export class Seekers {
  /** Those that looked at the rows. */
  readonly readers = new LayerList()
  /** Those that only counted them. */
  readonly counters = new LayerList()
}

/** The searches that have conditions on the same fields, by the values that they ask for. */
interface Family {
  fields: string[]
  seekers: Map<string, Seekers>
}

const familyId = ({ where }: Search): string => JSON.stringify(Object.keys(where).sort())

/** The searches of pending writes, filed so that a changed row leads straight to those that find it. */
export class Searches {
  readonly #types = new Map<string, Map<string, Family>>()

  has(type: string): boolean {
    return this.#types.has(type)
  }

  seekersOf(search: Search): Seekers | undefined {
    return this.#types.get(search.model.type)?.get(familyId(search))?.seekers.get(conditionsId(search.where))
  }

  add(search: Search, layer: Layer): void {
    const { model, where, readsRows } = search
    const families = getOrAdd(this.#types, model.type, () => new Map<string, Family>())
    const family = getOrAdd(families, familyId(search), () => ({
      fields: Object.keys(where),
      seekers: new Map<string, Seekers>(),
    }))
    const seekers = getOrAdd(family.seekers, conditionsId(where), () => new Seekers())
    seekers[readsRows ? 'readers' : 'counters'].add(layer)
  }

  delete(search: Search, layer: Layer): void {
    const seekers = this.seekersOf(search)
    seekers?.readers.delete(layer)
    seekers?.counters.delete(layer)
    if (!seekers || seekers.readers.items.length || seekers.counters.items.length) return
    const families = this.#types.get(search.model.type)
    const filed = families?.get(familyId(search))?.seekers
    filed?.delete(conditionsId(search.where))
    if (!filed?.size) families?.delete(familyId(search))
    if (!families?.size) this.#types.delete(search.model.type)
  }

  /** The seekers of each search that finds this shown row. */
  finding(type: string, row: Fields | undefined): Seekers[] {
    if (!row) return []
    return [...(this.#types.get(type)?.values() ?? [])].flatMap(({ fields, seekers }) => {
      const held = Object.fromEntries(fields.map((field) => [field, valueAt(row, [field])]))
      return lookups(held).length === fields.length ? (seekers.get(conditionsId(held)) ?? []) : []
    })
  }
}
