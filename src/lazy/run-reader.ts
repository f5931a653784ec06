import type { Entry } from '../protocol/delta'
import type { StoreTransaction } from '../storage/adapter'
import { damaged, unseal } from '../storage/format'
import { unpackRows } from '../storage/packed-rows'
import { listKey, listPageKey, runKey } from '../storage/runs'
import type { Run } from '../protocol/run-set'
import type { StoreAccess } from '../storage/runs'
import { defer, ignore } from '../support/async'
import { fnv1a } from '../support/fnv1a'
import type { Clock } from '../support/host'
import { getOrAdd } from '../support/maps'
import { pacer } from '../support/waits'
import type { Index } from './index-keys'
import { mayHold } from './key-filter'
import { indexPages, mergeLists, pageOf, rowPages } from './lists'
import type { Directory, IndexDirectory, Item, PageFormat, Parts, Range } from './lists'
import { transact } from './store-access'

/** The rows of one type in one run. */
export interface StoredTable {
  type: string
  rows: number
  indexes: string[]
  /** The store's key for its rows, its filter or one of its indexes. */
  key(list: 'rows' | 'filter' | number): string
}

/** One index of a table. */
export interface StoredIndex {
  table: StoredTable
  key: string
  directory: IndexDirectory
}

/** The tables of one type, oldest first. */
export const tablesOf = (runs: readonly Run[], type: string): StoredTable[] =>
  runs.flatMap(({ id, tables }) =>
    tables.flatMap((table, number) =>
      table.type === type ? { ...table, key: (list: string | number) => listKey(id, number, list) } : [],
    ),
  )

/** A walk reads one page first, and twice as many each time up to this. */
const MOST_PAGES_AHEAD = 32
const PAGES_A_LOOKUP = 128
const MANY_KEYS = 2000
/** About as many rows as change between two checkpoints. */
const RECENT_ROWS = 4000
/** Reading a table's filter costs about as much as reading one page for this many of its rows. */
const ROWS_A_FILTER_READ = 4000

/** Reads runs. Each call rejects with `storage-damaged` if a record is missing, as it is once its run is replaced. */
export class RunReader {
  /** Called when an index turns out to have been built under another schema, which `staleFinds` counts. */
  onStale: () => void = ignore
  staleFinds = 0
  readonly #clock: Clock
  readonly #access: () => StoreAccess
  /** Directories and filters, by their keys in the store. */
  readonly #cache = new Map<string, Promise<unknown>>()
  /** The rows last read, by their list and key. A checkpoint asks again for each row that the fold has replaced. */
  readonly #recent = new Map<string, Entry>()
  /** For each table, by the key of its filter, how many keys were looked for in vain. */
  readonly #misses = new Map<string, number>()
  /** Whether today's schema agrees with an index, as far as is known. */
  readonly #agrees = new WeakMap<IndexDirectory, boolean>()
  #batch: { keys: string[]; texts: Promise<(string | undefined)[]> } | undefined

  constructor(clock: Clock, access: () => StoreAccess) {
    this.#clock = clock
    this.#access = access
  }

  /** Forgets what it has cached of all other runs. */
  keepOnly(ids: readonly string[]): void {
    const kept = ids.map(runKey)
    for (const known of [this.#cache, this.#misses])
      for (const key of known.keys()) if (!kept.some((run) => key.startsWith(run))) known.delete(key)
  }

  /** The newest entry of each key that any of the tables has. It may be that of a deleted row. */
  async lookUp(tables: StoredTable[], keys: readonly string[]): Promise<Map<string, Entry>> {
    const found = new Map<string, Entry>()
    const hashes = keys.map(fnv1a)
    const ask = async (table: StoredTable, age: number): Promise<Entry[]> => {
      // The oldest table has most rows, so a few keys are likely to be found there. Any other is likely to lack them.
      const likelyMisses = age || keys.length > MANY_KEYS ? keys.length : 0
      const key = table.key('filter')
      const misses = this.#misses.get(key) ?? 0
      // A filter is read only once going without it has cost as much.
      const isWorthIt = this.#cache.has(key) || misses + likelyMisses > table.rows / ROWS_A_FILTER_READ
      const filter = isWorthIt && (await this.#cached<string>(key))
      const asked = filter ? keys.filter((_, at) => mayHold(filter, hashes[at] as number)) : keys
      const entries = await this.read(table, asked)
      this.#misses.set(key, misses + asked.length - entries.length)
      return entries
    }
    for (const entries of await Promise.all(tables.map(ask)))
      for (const entry of entries) found.set(entry.key, entry)
    return found
  }

  /** The entries that one table has for these keys. */
  async read(table: StoredTable, keys: readonly string[]): Promise<Entry[]> {
    if (!keys.length) return []
    const list = table.key('rows')
    const directory = await this.#cached<Directory>(list)
    const keysIn = new Map<number, string[]>()
    const entries: Entry[] = []
    for (const key of keys) {
      const known = this.#recent.get(list + key)
      if (known) entries.push(known)
      else getOrAdd(keysIn, pageOf(directory, key), () => []).push(key)
    }
    const take = (entry: Entry): void => {
      entries.push(entry)
      this.#recent.set(list + entry.key, entry)
    }
    const pages = [...keysIn]
    const pace = pacer(this.#clock)
    while (pages.length) {
      const some = pages.splice(0, PAGES_A_LOOKUP)
      const texts = await this.#texts(some.map(([page]) => listPageKey(list, page)))
      for (const [at, [, wanted]] of some.entries()) {
        unpackRows(parse(texts[at]), take, (key) => wanted.includes(key))
        await pace()
      }
    }
    for (const oldest of this.#recent.keys()) {
      if (this.#recent.size <= RECENT_ROWS) break
      this.#recent.delete(oldest)
    }
    return entries
  }

  /** One index of each table. Nothing if any table lacks it, or has a stale one. */
  async indexes(tables: StoredTable[], index: Index): Promise<StoredIndex[] | undefined> {
    if (!tables.every(({ indexes }) => indexes.includes(index.signature))) return undefined
    const open = async (table: StoredTable): Promise<StoredIndex> => {
      const key = table.key(table.indexes.indexOf(index.signature))
      // The rows' directory will be needed next, so it comes in the same transaction.
      void this.#cached(table.key('rows'))
      return { table, key, directory: await this.#cached<IndexDirectory>(key) }
    }
    const stored = await Promise.all(tables.map(open))
    for (const { directory } of stored) {
      if (this.#agrees.get(directory) ?? index.agreesWith(directory.samples))
        this.#agrees.set(directory, true)
      else return void this.markStale(stored)
    }
    return stored
  }

  /** A record that may be missing or damaged. It is read in one transaction with the other reads of this tick. */
  async optional<T>(key: string): Promise<T | undefined> {
    const [text] = await this.#texts([key])
    return unseal<T>(text)
  }

  /** A row has turned out to have another key than these gave it. */
  markStale(stored: StoredIndex[]): void {
    const isNews = stored.every(({ directory }) => this.#agrees.get(directory) !== false)
    for (const { directory } of stored) this.#agrees.set(directory, false)
    if (!isNews) return
    this.staleFinds++
    this.onStale()
  }

  /** The newest entry of each key in the range, in key order. */
  walkRows(tables: StoredTable[], range: Range): Parts<Entry> {
    return mergeLists(tables.map((table) => this.walk(table.key('rows'), rowPages(table.type), range)))
  }

  /** The same for an index. The value of each item is the table that has its row. */
  walkIndex(indexes: StoredIndex[], range: Range, backwards = false): Parts<Item> {
    const walks = indexes.map(({ key, table }) => this.walk(key, indexPages(table), range, backwards))
    return mergeLists(walks, backwards)
  }

  async *walk<T extends Item>(
    list: string,
    format: PageFormat<T>,
    { from, to }: Range,
    backwards = false,
  ): Parts<T> {
    const directory = await this.#cached<Directory>(list)
    let [first, last] = [
      pageOf(directory, from),
      to === undefined ? directory.bounds.length : pageOf(directory, to),
    ]
    for (let ahead = 1; first <= last; ahead = Math.min(ahead * 2, MOST_PAGES_AHEAD)) {
      const length = Math.min(ahead, last - first + 1)
      const texts = await this.#texts(
        Array.from({ length }, () => listPageKey(list, backwards ? last-- : first++)),
      )
      for (const text of texts) {
        const items = format
          .unpack(parse(text))
          .filter(({ key }) => key >= from && !(to !== undefined && key >= to))
        yield backwards ? items.reverse() : items
      }
    }
  }

  #cached<T>(key: string): Promise<T> {
    return getOrAdd(this.#cache, key, () => {
      const value = this.#texts([key]).then(([text]) => parse(text))
      value.catch(() => this.#cache.delete(key))
      return value
    }) as Promise<T>
  }

  /** The reads of one tick share a transaction. */
  async #texts(keys: string[]): Promise<(string | undefined)[]> {
    if (!this.#batch) {
      const all: string[] = []
      const { promise: texts, resolve, reject } = defer<(string | undefined)[]>()
      void Promise.resolve().then(() => {
        this.#batch = undefined
        // Records of runs never change, so nothing hangs on the commit.
        const read = (tx: StoreTransaction) => Promise.all(all.map((key) => tx.get(key))).then(resolve)
        transact(this.#access(), read).catch(reject)
      })
      this.#batch = { keys: all, texts }
    }
    const { keys: all, texts } = this.#batch
    const end = all.push(...keys)
    return (await texts).slice(end - keys.length, end)
  }
}

function parse<T>(text: string | undefined): T {
  const value = unseal<T>(text)
  if (value === undefined) throw damaged('page')
  return value
}
