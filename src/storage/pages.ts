import { keepsDeleted, putEntry, tableOf } from '../protocol/delta'
import type { Delta, Entry, Evidence, Race, Tables } from '../protocol/delta'
import { addReceipt } from '../protocol/receipts'
import type { Receipt } from '../protocol/receipts'
import type { Clock } from '../support/host'
import { pacer } from '../support/waits'
import { damaged, seal, unseal } from './format'
import { packRows, unpackRows } from './packed-rows'
import type { PackedRows } from './packed-rows'

/** One record of a checkpoint or of the log. */
interface StoredPage {
  from: number
  to: number
  /** Counts from 0 within its checkpoint or log entry. */
  part: number
  last: boolean
  /** The first page has the evidence. Those of formats 1 and 2 have only txids. */
  txids: string[]
  receipts?: Receipt[]
  forgottenTo?: string
  races?: Race[]
  tables: PackedRows[]
}

/** About this many characters go in a page: few enough to parse and check in one time slice. */
const PAGE_LENGTH = 256 * 1024
const FIRST_PAGE_ROWS = 500

/** Fixes the rows at the call, then writes their pages one at a time. */
export function encodePages(from: number, to: number, tables: Tables, evidence: Evidence): Generator<string> {
  const { txids, forgottenTo, races } = evidence
  const receipts = [...evidence.receipts.values()]
  const groups = [...tables].map(([type, table]): [string, Entry[]] => [type, [...table.values()]])
  return (function* () {
    let page: StoredPage = { from, to, part: 0, last: false, txids, receipts, forgottenTo, races, tables: [] }
    let capacity = FIRST_PAGE_ROWS
    let room = capacity
    for (const [type, entries] of groups) {
      for (let at = 0; at < entries.length;) {
        if (!room) {
          const text = seal(page)
          yield text
          room = capacity = Math.min(capacity * 4, Math.ceil((capacity * PAGE_LENGTH) / text.length))
          page = { from, to, part: page.part + 1, last: false, txids: [], tables: [] }
        }
        // TanStack DB sorts all keys at each start, and is quicker with runs that are in order.
        const some = entries.slice(at, at + room).sort((a, b) => (a.key < b.key ? -1 : 1))
        page.tables.push(packRows(type, some))
        at += some.length
        room -= some.length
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

  constructor(range: Pick<Delta, 'from' | 'mark' | 'whole' | 'stored'>, onRow: OnRow) {
    this.#delta = { ...range, tables: new Map(), txids: [], receipts: new Map() }
    this.#position = range.from
    this.#onRow = onRow
  }

  /** Takes the next page. Damage shows only at `finish`, so that it does not fail the store's transaction. */
  read(text: unknown): void {
    try {
      if (this.#intact) this.#take(unseal<StoredPage>(text))
    } catch {
      this.#intact = false
    }
  }

  /** Takes the next `count` pages of a run. They come before all others. */
  readRun(texts: unknown[], count: number): void {
    try {
      this.#intact &&= texts.length === count
      for (const text of texts) this.#takeRows(unseal(text) as PackedRows)
    } catch {
      this.#intact = false
    }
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

  #take(page: StoredPage | undefined): void {
    if (page?.part !== this.#part || page.from > this.#position) throw damaged('page')
    for (const txid of page.txids) this.#delta.txids.push(txid)
    for (const receipt of page.receipts ?? []) addReceipt(this.#delta.receipts, receipt)
    for (const race of page.races ?? []) (this.#delta.races ??= []).push(race)
    this.#delta.forgottenTo ??= page.forgottenTo
    for (const rows of page.tables) this.#takeRows(rows)
    this.#part = page.last ? 0 : this.#part + 1
    if (page.last) this.#position = page.to
  }

  #takeRows(rows: PackedRows): void {
    const [type] = rows
    const table = tableOf(this.#delta.tables, type)
    const keepDeleted = keepsDeleted(this.#delta)
    const entries: Entry[] = []
    unpackRows(rows, (entry) => {
      entries.push(entry)
      this.#onRow(type, entry)
    })
    // In a loop of their own, inserts into a large map wait less for memory.
    for (const entry of entries) putEntry(table, entry, keepDeleted)
  }
}
