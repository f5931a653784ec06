import { putEntry, sharedKey, tableOf, wireValue } from '../protocol/delta'
import type { Delta, Entry, Mark, Tables } from '../protocol/delta'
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

/** The pages that lead from position `from` to `mark`. With `whole`, they start with a checkpoint's. */
export interface StoredPages {
  /** A checkpoint's pages are parsed as they arrive, while the store reads the next. */
  texts: (string | Page | undefined)[]
  whole: boolean
  from: number
  mark: Mark
}

/** Throws unless the pages are intact, and leave no gap. It empties `texts` as it goes, to free them. */
export async function decodePages({ texts, whole, from, mark }: StoredPages, clock: Clock): Promise<Delta> {
  const delta: Delta = { from, mark, whole, tables: new Map(), txids: [] }
  const pace = pacer(clock)
  let position = from
  let part = 0
  for (const [index, text] of texts.entries()) {
    const page = typeof text === 'object' ? text : unseal<Page>(text)
    texts[index] = undefined
    if (page?.part !== part || page.from > position) throw damaged('page')
    for (const txid of page.txids) delta.txids.push(txid)
    for (const [type, rows] of page.tables) {
      const table = tableOf(delta.tables, type)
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
      }
    }
    part = page.last ? 0 : part + 1
    if (page.last) position = page.to
    await pace()
  }
  if (part || position !== mark.position) throw damaged('page')
  return delta
}
