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
  /** Otherwise `edits` lacks a large insert or update. */
  isWhole: boolean
}

/** In characters, for calls and for plain writes each. It holds tens of thousands of ordinary writes. */
const KEPT_LENGTH = 4 * 1024 * 1024
/** A device's own events can undo a plain insert or update, so a large one is not kept. They cannot bring a document back. */
const LONGEST_PLAIN_RESULT = 16 * 1024
/** In place of a result that is not kept. */
const UNKNOWN = ''

const idOf = (author: string | undefined, txid: string): string => `${author} ${txid}`

const fieldsNotIn = (row: Fields, other: Fields): Fields =>
  Object.fromEntries(Object.entries(row).filter(([name, value]) => !jsonEqual(value, other[name])))

/** The latest lists of texts. Old ones go a generation at a time, because a Map's oldest entries are slow to remove one by one. */
class Generations {
  #texts = new Map<string, string[]>()
  #older = new Map<string, string[]>()
  #length = 0

  get bytes(): number {
    return this.#length + (this.#older.size && KEPT_LENGTH / 2)
  }

  get(id: string): string[] | undefined {
    return this.#texts.get(id) ?? this.#older.get(id)
  }

  add(id: string, text?: string): void {
    if (!this.#texts.has(id)) {
      if (this.#length > KEPT_LENGTH / 2)
        [this.#older, this.#texts, this.#length] = [this.#texts, new Map(), 0]
      this.#texts.set(id, [])
      this.#length += id.length
    }
    if (text === undefined) return
    this.#texts.get(id)?.push(text)
    this.#length += text.length
  }

  delete(id: string): void {
    this.#texts.delete(id)
    this.#older.delete(id)
  }
}

/**
 * What clients' latest writes did. A device knows only what its write did to the rows that it had, so its undo could take
 * back a change that the server never made. The handler reverses what is recorded here instead, and only once: an undo
 * removes the record. It follows its write in the stream, so every instance that has read the one reads the other.
 */
export class WriteResults {
  /** Apart, so that a plain write can neither push calls out, nor join the record of one by taking its id. */
  readonly #calls = new Generations()
  readonly #plain = new Generations()

  /** Roughly, in memory. */
  get bytes(): number {
    return this.#calls.bytes + this.#plain.bytes
  }

  /** With no `change`, it notes a write that changed no row. */
  add({ txid, author, derived, undoes }: Origin, change?: RowStep): void {
    if (author === undefined) return
    if (undoes !== undefined) for (const kept of [this.#calls, this.#plain]) kept.delete(idOf(author, undoes))
    const kept = derived ? this.#calls : this.#plain
    if (!change) return kept.add(idOf(author, txid))
    const { type, key, before = null, after = null } = change
    const rows = before && after ? [fieldsNotIn(before, after), fieldsNotIn(after, before)] : [before, after]
    const text = JSON.stringify([type, key, ...rows])
    kept.add(idOf(author, txid), derived || !after || text.length <= LONGEST_PLAIN_RESULT ? text : UNKNOWN)
  }

  /** For a write of which only the deletes are known. Its device's events must say the rest. */
  addDeletes({ txid, author }: Origin, deletes: readonly RowStep[]): void {
    this.#plain.add(idOf(author, txid), UNKNOWN)
    for (const change of deletes) this.add({ txid, author }, change)
  }

  /** The write's changes, with each update laid over the row as it is now. Nothing if the write is not known. */
  find({ txid, author }: Origin, models: ReadonlyMap<string, Model>, rows: RowSource): Undoable | undefined {
    const id = idOf(author, txid)
    const texts = this.#calls.get(id) ?? this.#plain.get(id)
    if (!texts) return undefined
    const results = texts.flatMap((text) => (text === UNKNOWN ? [] : [JSON.parse(text) as Result]))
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
    return { edits, isCall: !!this.#calls.get(id), isWhole: results.length === texts.length }
  }
}
