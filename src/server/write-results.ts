import type { Model } from '../protocol/definition'
import type { RowEdit, RowSource } from '../protocol/draft'
import { jsonEqual } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { rowId } from './changes'
import type { Origin, RowStep } from './changes'

/** What a write did to one row. Of an update it has only the fields that changed. */
type Result = [type: string, key: string, before: Fields | null, after: Fields | null]

/** A write that its author may undo. */
export interface Undoable {
  edits: RowEdit[]
  /** It is a mutator's call, so no `allow` is asked. */
  isCall: boolean
}

/** In characters. It holds tens of thousands of ordinary writes. */
const KEPT_LENGTH = 4 * 1024 * 1024
/** A plain write can be undone by its device's own events, so a large one does not push calls out. */
const LONGEST_PLAIN_RESULT = 16 * 1024
/** In place of a result that is not kept. */
const UNKNOWN = ''

/** A client chooses its ids, so a plain write must not be able to join the record of a call. */
const idOf = (author: string | undefined, txid: string, isCall: boolean): string =>
  `${isCall ? 'call' : 'write'} ${author} ${txid}`

const fieldsNotIn = (row: Fields, other: Fields): Fields =>
  Object.fromEntries(Object.entries(row).filter(([name, value]) => !jsonEqual(value, other[name])))

/**
 * What clients' latest writes did. A device knows only what its write did to the rows that it had, so its undo could take
 * back a change that the server never made. The handler reverses what is recorded here instead, and only once: an undo
 * removes the record. It follows its write in the stream, so every instance that has read the one reads the other.
 */
export class WriteResults {
  #texts = new Map<string, string[]>()
  #older = new Map<string, string[]>()
  #length = 0

  /** Roughly, in memory. */
  get bytes(): number {
    return this.#length + (this.#older.size && KEPT_LENGTH / 2)
  }

  /** With no `change`, it notes a write that changed no row. */
  add({ txid, author, derived, undoes }: Origin, change?: RowStep): void {
    if (author === undefined) return
    if (undoes !== undefined) {
      for (const id of [true, false].map((isCall) => idOf(author, undoes, isCall)))
        for (const texts of [this.#texts, this.#older]) texts.delete(id)
    }
    const id = idOf(author, txid, !!derived)
    if (!this.#texts.has(id)) this.#begin(id)
    if (!change) return
    const { type, key, before = null, after = null } = change
    const rows = before && after ? [fieldsNotIn(before, after), fieldsNotIn(after, before)] : [before, after]
    const whole = JSON.stringify([type, key, ...rows])
    const text = derived || whole.length <= LONGEST_PLAIN_RESULT ? whole : UNKNOWN
    this.#texts.get(id)?.push(text)
    this.#length += text.length
  }

  /** The write's changes, with each update laid over the row as it is now. Nothing if the write is not known. */
  find({ txid, author }: Origin, models: ReadonlyMap<string, Model>, rows: RowSource): Undoable | undefined {
    const textsOf = (id: string): string[] | undefined => this.#texts.get(id) ?? this.#older.get(id)
    const isCall = !!textsOf(idOf(author, txid, true))
    const texts = textsOf(idOf(author, txid, isCall))
    if (!texts || texts.includes(UNKNOWN)) return undefined
    const results = texts.map((text) => JSON.parse(text) as Result)
    // Two writes had this id.
    if (new Set(results.map(([type, key]) => rowId({ type, key }))).size < results.length) return undefined
    const edits = results.flatMap(([type, key, before, after]): RowEdit[] => {
      const model = models.get(type)
      if (!model) return []
      if (!before || !after) return [{ model, key, before: before ?? undefined, after: after ?? undefined }]
      const changed = { ...before, ...after }
      const now = Object.entries(rows.value(model, key) ?? {})
      const rest = Object.fromEntries(now.filter(([name]) => !Object.hasOwn(changed, name)))
      return [{ model, key, before: { ...rest, ...before }, after: { ...rest, ...after } }]
    })
    return { edits, isCall }
  }

  /** Old writes go a generation at a time, because the oldest entries of a Map are slow to remove one by one. */
  #begin(id: string): void {
    if (this.#length > KEPT_LENGTH / 2) [this.#older, this.#texts, this.#length] = [this.#texts, new Map(), 0]
    this.#texts.set(id, [])
    this.#length += id.length
  }
}
