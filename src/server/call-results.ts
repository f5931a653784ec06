import type { Model } from '../protocol/definition'
import type { RowEdit, RowSource } from '../protocol/draft'
import { jsonEqual } from '../protocol/json'
import type { Fields } from '../protocol/json'
import type { Origin, RowStep } from './changes'

/** What a write did to one row. Of an update it has only the fields that changed. */
type Result = [type: string, key: string, before: Fields | null, after: Fields | null]

/** In characters. It holds tens of thousands of ordinary calls. */
const KEPT_LENGTH = 4 * 1024 * 1024

const idOf = ({ author, txid }: Origin): string => `${author} ${txid}`

const fieldsNotIn = (row: Fields, other: Fields): Fields =>
  Object.fromEntries(Object.entries(row).filter(([name, value]) => !jsonEqual(value, other[name])))

/**
 * What the latest mutator calls did. A device knows only its own run of a call, which may have met other rows, so its
 * undo could take back a change that the server never made. The handler reverses what is recorded here instead.
 */
export class CallResults {
  #texts = new Map<string, string[]>()
  #older = new Map<string, string[]>()
  #length = 0

  /** Roughly, in memory. */
  get bytes(): number {
    return this.#length + (this.#older.size && KEPT_LENGTH / 2)
  }

  /** With no `change`, it notes a call that changed no row. */
  add(origin: Origin, change?: RowStep): void {
    const id = idOf(origin)
    if (!this.#texts.has(id)) this.#begin(id)
    if (!change) return
    const { type, key, before = null, after = null } = change
    const rows = before && after ? [fieldsNotIn(before, after), fieldsNotIn(after, before)] : [before, after]
    const text = JSON.stringify([type, key, ...rows])
    this.#texts.get(id)?.push(text)
    this.#length += text.length
  }

  /** The call's changes, with each update laid over the row as it is now. Nothing if the call is not known. */
  editsOf(origin: Origin, models: ReadonlyMap<string, Model>, rows: RowSource): RowEdit[] | undefined {
    const texts = this.#texts.get(idOf(origin)) ?? this.#older.get(idOf(origin))
    return texts?.flatMap((text) => {
      const [type, key, before, after] = JSON.parse(text) as Result
      const model = models.get(type)
      if (!model) return []
      if (!before || !after) return { model, key, before: before ?? undefined, after: after ?? undefined }
      const isUnchanged = ([name]: [string, unknown]): boolean =>
        !Object.hasOwn({ ...before, ...after }, name)
      const rest = Object.fromEntries(Object.entries(rows.value(model, key) ?? {}).filter(isUnchanged))
      return { model, key, before: { ...rest, ...before }, after: { ...rest, ...after } }
    })
  }

  /** Old calls go a generation at a time, because the oldest entries of a Map are slow to remove one by one. */
  #begin(id: string): void {
    if (this.#length > KEPT_LENGTH / 2) [this.#older, this.#texts, this.#length] = [this.#texts, new Map(), 0]
    this.#texts.set(id, [])
    this.#length += id.length
  }
}
