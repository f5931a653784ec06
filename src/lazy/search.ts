import type { Entry } from '../protocol/delta'
import type { Fields } from '../protocol/json'
import { damaged } from '../storage/format'
import type { RunSet } from '../protocol/run-set'
import { getOrAdd } from '../support/maps'
import { FirstRows } from './first-rows'
import { valuesLength } from './index-keys'
import type { Index, Present } from './index-keys'
import type { Item } from './lists'
import { rangesOf, usefulIndexes } from './plan'
import type { IndexRange, RowQuery } from './plan'
import { tablesOf } from './run-reader'
import type { RunReader, StoredIndex, StoredTable } from './run-reader'

/** What one search looks for. */
export interface Quest {
  type: string
  query: RowQuery
  indexes: readonly Index[]
  /** The rows in memory, which are the newer where they differ. None may leave it during the search. */
  memory: ReadonlyMap<string, Entry>
  /** The rows up to this one, in the query's order, are in memory already. */
  known: Fields | undefined
  /** How many more rows an ordered query wants. */
  count: number
  /** False for a row that is about to change, and so may not stay in the query. */
  isSteady(key: string): boolean
}

export interface SearchTools {
  reader: RunReader
  present: Present
  pace(): Promise<void>
  /** Throws once nobody waits for the result. */
  checkWanted(): void
}

/** A search that has to test every candidate takes this many more rows than it wants, to put the next one off. */
export const SCAN_RESERVE = 500
/** Rows are read in batches of up to this many, since the more there are, the more of them share a page. */
const LARGEST_BATCH = 32_768
const RANGES_AT_ONCE = 64

/** Finds the stored rows of one query, through an index or by a scan of all pages. */
export class Search {
  readonly #quest: Quest
  readonly #tools: SearchTools
  /** The indexes that led to a row which has another key under today's schema. */
  readonly #misfiledIn = new Set<Index>()
  /** A scan, which may outlast the runs that it began on, goes on from where it was. */
  #scan: { from: string; found: FirstRows } | undefined

  constructor(quest: Quest, tools: SearchTools) {
    this.#quest = quest
    this.#tools = tools
  }

  /** May be called again, with newer runs, if it fails. */
  async run({ runs, position }: RunSet): Promise<FirstRows> {
    const { type, query, indexes, known } = this.#quest
    const tables = tablesOf(runs, type)
    for (const index of this.#scan ? [] : usefulIndexes(indexes, query)) {
      const stored = await this.#tools.reader.indexes(tables, index)
      if (!stored) continue
      const kindsOf = (field: number): string =>
        [...new Set(stored.map(({ directory }) => directory.kinds[field]).join(''))].join('')
      const ranges = rangesOf(
        index,
        index.fields.map((_, field) => kindsOf(field)),
        query,
        known,
      )
      const found = await this.#searchIndex(index, stored, ranges, position)
      if (!this.#misfiledIn.has(index)) return found
      this.#tools.reader.markStale(stored)
    }
    return this.#scanRows(tables, position)
  }

  get isFromIndex(): boolean {
    return !this.#scan
  }

  #collector(reserve: number): FirstRows {
    const { query, count, isSteady } = this.#quest
    return new FirstRows(query.order, count + reserve, isSteady)
  }

  async #scanRows(tables: StoredTable[], position: number): Promise<FirstRows> {
    const { reader, pace, checkWanted } = this.#tools
    const scan = (this.#scan ??= { from: '', found: this.#collector(SCAN_RESERVE) })
    for await (const entries of reader.walkRows(tables, { from: scan.from })) {
      for (const entry of entries)
        this.#offer(scan.found, this.#quest.memory.get(entry.key) ?? entry, position)
      scan.from = entries.length ? `${entries.at(-1)?.key}\0` : scan.from
      await pace()
      checkWanted()
    }
    return scan.found.trim()
  }

  async #searchIndex(index: Index, stored: StoredIndex[], ranges: IndexRange[], position: number) {
    const found = this.#collector(ranges.some(({ orderedBy }) => orderedBy) ? 0 : SCAN_RESERVE)
    const read = async (some: IndexRange[]): Promise<void> => {
      while (some.length) {
        const next = some.splice(0, RANGES_AT_ONCE)
        await Promise.all(next.map((range) => this.#readRange(found, index, stored, range, position)))
      }
    }
    await read(ranges.filter(({ isLast }) => !isLast))
    if (!found.trim().horizon) await read(ranges.filter(({ isLast }) => isLast))
    return found.trim()
  }

  /** A range that is in the query's order is read only as far as the tie of the last row that is wanted. */
  async #readRange(
    found: FirstRows,
    index: Index,
    stored: StoredIndex[],
    range: IndexRange,
    position: number,
  ) {
    const { orderedBy = 0 } = range
    const { query, count } = this.#quest
    const tieOf = ({ key }: Item): string => key.slice(0, valuesLength(key, orderedBy))
    let lacking = orderedBy ? count : Infinity
    let size = orderedBy ? count : LARGEST_BATCH
    let batch: Item[] = []
    const readBatch = async (): Promise<void> => {
      for (const entry of await this.#rowsOf(index, batch, position))
        if (this.#offer(found, entry, position)) lacking--
      // The fewer rows have passed the test, the more it takes to find the rest.
      size = Math.min(LARGEST_BATCH, 2 * size, Math.ceil((lacking * size) / Math.max(1, count - lacking)) + 8)
      batch = []
      this.#tools.checkWanted()
    }
    for await (const items of this.#tools.reader.walkIndex(
      stored,
      range,
      !!orderedBy && query.order?.descending,
    )) {
      for (const item of items) {
        if (!item.value) continue
        const isFull = batch.length >= size && !(orderedBy && tieOf(item) === tieOf(batch.at(-1) as Item))
        if (isFull) await readBatch()
        if (lacking <= 0) return
        batch.push(item)
      }
      await this.#tools.pace()
    }
    await readBatch()
  }

  async #rowsOf(index: Index, items: Item[], position: number): Promise<Entry[]> {
    const indexKeys = new Set(items.map(({ key }) => key))
    const inMemory: Entry[] = []
    const keysIn = new Map<StoredTable, string[]>()
    for (const { key: indexKey, value: table } of items) {
      const key = index.rowKeyOf(indexKey)
      const entry = this.#quest.memory.get(key)
      if (entry) inMemory.push(entry)
      else getOrAdd(keysIn, table as StoredTable, () => []).push(key)
      // A row from the screen's copy has not been through the check below.
      if (entry?.value && entry.seq < position && index.keyOf(entry) !== indexKey) this.#misfiledIn.add(index)
    }
    const read = async ([table, keys]: [StoredTable, string[]]): Promise<Entry[]> => {
      const entries = await this.#tools.reader.read(table, keys)
      if (entries.length < keys.length) throw damaged('index')
      for (const [at, entry] of entries.entries()) {
        if (!indexKeys.has(index.keyOf(entry))) this.#misfiledIn.add(index)
        if (at % 256 === 255) await this.#tools.pace()
      }
      return entries
    }
    return inMemory.concat(...(await Promise.all([...keysIn].map(read))))
  }

  /** Returns whether the row counts. One that changed after the runs were written is in memory, and is passed over. */
  #offer(found: FirstRows, entry: Entry, position: number): boolean {
    const { type, query, known, isSteady } = this.#quest
    const row = entry.seq < position && this.#tools.present(type, entry)
    if (!row || !query.matches(row, entry.key)) return false
    if (known && query.order && query.order.compare(row, known) <= 0) return false
    found.add(entry)
    return isSteady(entry.key)
  }
}
