import { countEntries, tableOf } from '../protocol/delta'
import type { Tables } from '../protocol/delta'
import type { Fields } from '../protocol/json'
import { storageError } from '../storage/adapter'
import type { StorageAdapter, StoreTransaction } from '../storage/adapter'
import { damaged, pad, seal, under, unseal } from '../storage/format'
import { ignore } from '../support/async'
import { Attempt } from '../support/attempt'
import { pacer } from '../support/waits'
import { Ledger } from './ledger'
import type { SavedAccount } from './ledger'
import { emptyReading } from './reading'
import type { Reading } from './reading'
import type { Setup } from './setup'

type SavedRow = [type: string, key: string, seq: number, firstSeq: number, value: Fields | undefined]

interface Head extends Omit<Reading, 'tables' | 'indexes' | 'ledger' | 'effects'> {
  /** A checkpoint that was folded by other rules is of no use. */
  rules: string
  accounts: SavedAccount[]
  pages: number
}

const FORMAT = 1
const HEAD = 'checkpoint/head'
const PAGES = 'checkpoint/page/'
const PAGE_ROWS = 500
const FEWEST_MESSAGES = 100

/** Keeps a stream's reading in a store, whole. The stream can always give it back, so a failure is only reported. */
export class Checkpoints {
  readonly #setup: Setup
  readonly #adapter: StorageAdapter
  readonly #url: string
  readonly #rules: string
  #saved: { reading: Reading; position: number } | undefined
  #saving: Promise<void> | undefined

  constructor(url: string, setup: Setup, adapter: StorageAdapter) {
    const merged = [...setup.models.values()].filter(({ merge }) => merge).map(({ type }) => type)
    this.#setup = setup
    this.#adapter = adapter
    this.#url = url
    this.#rules = JSON.stringify([FORMAT, adapter.version, merged.sort()])
  }

  async load(): Promise<Reading | undefined> {
    const reading = await this.#transact(async (tx) => {
      const text = await tx.get(HEAD)
      if (text === undefined) return undefined
      const head = unseal<Head>(text)
      if (!head) throw damaged('checkpoint')
      const { rules, accounts, pages, ...place } = head
      if (rules !== this.#rules) return undefined
      const tables = readPages(await tx.list(...under(PAGES)), pages)
      return { ...emptyReading(tables), ...place, ledger: new Ledger(accounts) }
    })
    if (reading) this.#saved = { reading, position: reading.position }
    return reading
  }

  /** A checkpoint costs as much as the rows, so the more rows there are, the more messages it waits for. */
  saveIfDue(reading: Reading): void {
    const due =
      this.#saved?.reading === reading ? Math.max(FEWEST_MESSAGES, countEntries(reading.tables) / 4) : 1
    if (this.#saving || this.#unsaved(reading) < due) return
    this.#saving = this.#save(reading).finally(() => (this.#saving = undefined))
  }

  async saveLast(reading: Reading): Promise<void> {
    await this.#saving
    if (this.#unsaved(reading)) await this.#save(reading)
  }

  #unsaved(reading: Reading): number {
    return reading.position - (this.#saved?.reading === reading ? this.#saved.position : 0)
  }

  /** Takes the reading as it is at the call. */
  async #save(reading: Reading): Promise<void> {
    const { tables, indexes: _indexes, effects: _effects, ledger, ...place } = reading
    const accounts = ledger.save()
    const rows = [...tables].flatMap(([type, table]) =>
      [...table.values()].map(({ key, seq, firstSeq, value }): SavedRow => [type, key, seq, firstSeq, value]),
    )
    this.#saved = { reading, position: place.position }
    const pace = pacer(this.#setup.host)
    const pages: string[] = []
    for (let start = 0; start < rows.length; start += PAGE_ROWS) {
      pages.push(seal(rows.slice(start, start + PAGE_ROWS)))
      await pace()
    }
    const head: Head = { ...place, rules: this.#rules, accounts, pages: pages.length }
    await this.#transact(async (tx) => {
      tx.delete(...under(PAGES))
      pages.forEach((page, index) => tx.put(PAGES + pad(index), page))
      tx.put(HEAD, seal(head))
    })
  }

  async #transact<T>(work: (tx: StoreTransaction) => Promise<T>): Promise<T | undefined> {
    const { host, limits, report } = this.#setup
    try {
      return await new Attempt(host).allow(limits.waitMs).finish(async ({ signal }) => {
        const store = await this.#adapter.open(await this.#storeName(), ignore)
        return store.transact(work, { durable: false, signal }).finally(() => store.close())
      })
    } catch (thrown) {
      report(storageError(thrown))
      return undefined
    }
  }

  /** A query may pick the stream, and may be secret. The suffix keeps this apart from a client's store. */
  async #storeName(): Promise<string> {
    const { origin, pathname, search } = new URL(this.#url)
    return `${origin}${pathname}#server${search && (await this.#setup.host.digest(search))}`
  }
}

function readPages(pages: [key: string, text: string][], expected: number): Tables {
  if (pages.length !== expected) throw damaged('checkpoint')
  const tables: Tables = new Map()
  for (const [, text] of pages) {
    const rows = unseal<SavedRow[]>(text)
    if (!rows) throw damaged('checkpoint')
    for (const [type, key, seq, firstSeq, value] of rows) {
      tableOf(tables, type).set(key, { key, seq, firstSeq, value, row: undefined })
    }
  }
  return tables
}
