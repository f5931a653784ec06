import { StreamDBError } from '../support/errors'
import { seal } from '../storage/format'
import { pageCountsKey, listKey, listPageKey, runKey } from '../storage/runs'
import type { Run, RunTable } from '../protocol/run-set'
import type { PageCounts, StoreAccess } from '../storage/runs'
import { ignore } from '../support/async'
import type { Clock } from '../support/host'
import { pacer } from '../support/waits'
import { KeyFilterBuilder } from './key-filter'
import { rowPages } from './lists'
import type { Item, PageFormat } from './lists'
import type { Entry } from '../protocol/delta'
import { transact } from './store-access'

type Source<T> = AsyncIterable<T[]> | Iterable<T[]>

/** A page of long rows has fewer of them, so that it has about this many characters. */
const PAGE_LENGTH = 32 * 1024
/** Transactions are short, so that writes can be saved between them. */
const TRANSACTION_LENGTH = 512 * 1024

/** The shortest text that sorts after `before`, and not after `key`. */
function boundBetween(before: string, key: string): string {
  let length = 0
  while (length < before.length && before[length] === key[length]) length++
  return key.slice(0, length + 1)
}

/** Writes one run, table by table. It counts for nothing until the head names it. */
export class RunWriter {
  readonly run: Run
  readonly pace: () => Promise<void>
  readonly #access: StoreAccess
  #records: [key: string, text: string][] = []
  #length = 0
  readonly #pageCounts: PageCounts = {}
  #writing: Promise<void> | undefined

  constructor(id: string, clock: Clock, access: StoreAccess) {
    this.run = { id, bytes: 0, tables: [] }
    this.pace = pacer(clock)
    this.#access = access
  }

  /** The store's key for a list of the table that is being written. */
  key(list: number | string): string {
    return listKey(this.run.id, this.run.tables.length, list)
  }

  /** Begins a table with its rows, of which there are at most `mostRows`. `endTable` follows its indexes. */
  async writeRows(type: string, mostRows: number, parts: Source<Entry>): Promise<RunTable> {
    const filter = new KeyFilterBuilder(mostRows)
    let rows = 0
    const format = rowPages(type)
    const pack = (entries: Entry[]): unknown => {
      for (const { key } of entries) filter.add(key)
      rows += entries.length
      return format.pack(entries)
    }
    const pages = await this.writeList(this.key('rows'), { ...format, pack }, parts)
    await this.#put(this.key('filter'), filter.finish())
    return { type, rows, pages, indexes: [] }
  }

  endTable(table: RunTable): void {
    this.run.tables.push(table)
  }

  /** Returns the number of pages. `facts` go into the directory. */
  async writeList<T extends Item>(list: string, format: PageFormat<T>, parts: Source<T>, facts?: object) {
    const bounds: string[] = []
    let page: T[] = []
    let room = Math.ceil(format.mostItems / 8)
    for await (const part of parts) {
      for (const item of part) {
        if (page.length >= room) {
          const length = await this.#put(listPageKey(list, bounds.length), format.pack(page))
          bounds.push(boundBetween((page.at(-1) as T).key, item.key))
          this.#pageCounts[list] = bounds.length
          room = Math.min(format.mostItems, Math.ceil((room * PAGE_LENGTH) / length))
          page = []
        }
        page.push(item)
      }
    }
    await this.#put(listPageKey(list, bounds.length), format.pack(page))
    await this.#put(list, { bounds, ...facts })
    return bounds.length + 1
  }

  /** Resolves once all that was written is in the store. */
  async flush(): Promise<void> {
    await this.#commit()
    await this.#writing
  }

  async #put(key: string, value: unknown): Promise<number> {
    const text = seal(value)
    this.#records.push([key, text])
    this.run.bytes += text.length
    if ((this.#length += text.length) > TRANSACTION_LENGTH) await this.#commit()
    await this.pace()
    return text.length
  }

  /** The next records are encoded while these are being stored. */
  async #commit(): Promise<void> {
    const [records, earlier, first] = [this.#records, this.#writing, runKey(this.run.id)]
    records.push([pageCountsKey(this.run.id), seal(this.#pageCounts)])
    this.#records = []
    this.#length = 0
    await earlier
    this.#writing = transact(this.#access, async (tx) => {
      if (!earlier) tx.put(first, seal(true))
      else if (!(await tx.get(first)))
        throw new StreamDBError('storage-failed', 'Rows were removed as they were stored.')
      for (const [key, text] of records) tx.put(key, text)
    })
    this.#writing.catch(ignore)
  }

  /** Deletes a short list. */
  async remove(list: string): Promise<void> {
    await transact(this.#access, async (tx) => tx.delete(list, `${list}/~`))
  }
}
