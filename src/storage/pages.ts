import { putEntry, sharedKey, tableOf, wireValue } from '../protocol/delta'
import type { Delta, Entry, Tables } from '../protocol/delta'
import type { Fields } from '../protocol/json'
import { pacer } from '../support/async'
import type { Clock } from '../support/host'
import { damaged, seal, unseal } from './format'

/** One record of a checkpoint or of the log. Its rows are flat: key, seq, firstSeq, value or null, and so on. */
export interface Page {
  from: number
  to: number
  /** Counts from 0 within its checkpoint or log entry. */
  part: number
  last: boolean
  txids: string[]
  tables: [type: string, rows: unknown[]][]
}

/** About this many characters go in a page: few enough to parse in one time slice. */
const PAGE_LENGTH = 1024 * 1024
const FIRST_PAGE_ROWS = 500

/** Fixes the rows at the call, then writes their pages one at a time. */
export function encodePages(from: number, to: number, tables: Tables, txids: string[]): Generator<string> {
  const groups = [...tables].map(([type, table]): [string, Entry[]] => [type, [...table.values()]])
  return (function* () {
    let page: Page = { from, to, part: 0, last: false, txids, tables: [] }
    let capacity = FIRST_PAGE_ROWS
    let count = 0
    for (const [type, entries] of groups) {
      let rows: unknown[] | undefined
      for (const entry of entries) {
        if (count === capacity) {
          const text = seal(page)
          yield text
          capacity = Math.min(capacity * 4, Math.ceil((capacity * PAGE_LENGTH) / text.length))
          page = { ...page, part: page.part + 1, txids: [], tables: [] }
          rows = undefined
          count = 0
        }
        if (!rows) page.tables.push([type, (rows = [])])
        rows.push(entry.key, entry.seq, entry.firstSeq, wireValue(entry) ?? null)
        count++
      }
    }
    yield seal({ ...page, last: true })
  })()
}

export type OnRow = (type: string, entry: Entry) => void

/** Puts together the delta that leads from position `from` to `mark`. With `whole`, it starts with a checkpoint. */
export class PageReader {
  readonly #delta: Delta
  readonly #onRow: OnRow
  /** Pages that wait for `finish`. */
  readonly later: unknown[] = []
  #position: number
  #part = 0
  #intact = true

  constructor(range: Pick<Delta, 'from' | 'mark' | 'whole'>, onRow: OnRow) {
    this.#delta = { ...range, tables: new Map(), txids: [] }
    this.#position = range.from
    this.#onRow = onRow
  }

  /** Takes the next page. Damage shows only at `finish`, so that it does not fail the store's transaction. */
  read(text: unknown): void {
    const { tables, txids, whole } = this.#delta
    const page = this.#intact ? unseal<Page>(text) : undefined
    if (page?.part !== this.#part || page.from > this.#position) return void (this.#intact = false)
    for (const txid of page.txids) txids.push(txid)
    for (const [type, rows] of page.tables) {
      const table = tableOf(tables, type)
      for (let at = 0; at < rows.length; at += 4) {
        const value = (rows[at + 3] as Fields | null) ?? undefined
        const entry: Entry = {
          key: sharedKey(rows[at] as string, value),
          seq: rows[at + 1] as number,
          firstSeq: rows[at + 2] as number,
          value,
          row: undefined,
        }
        putEntry(table, entry, !whole)
        this.#onRow(type, entry)
      }
    }
    this.#part = page.last ? 0 : this.#part + 1
    if (page.last) this.#position = page.to
  }

  /** Throws unless the pages are intact, and leave no gap. */
  async finish(clock: Clock): Promise<Delta> {
    const pace = pacer(clock)
    for (const text of this.later.splice(0)) {
      this.read(text)
      await pace()
    }
    if (!this.#intact || this.#part || this.#position !== this.#delta.mark.position) throw damaged('page')
    return this.#delta
  }
}
