import { DIVERGED } from '../../protocol/reserved-types'
import type { Fields } from '../../protocol/json'
import { storageError } from '../../storage/adapter'
import type { StorageAdapter, StoreTransaction } from '../../storage/adapter'
import { damaged, pad, seal, under, unseal } from '../../storage/format'
import { ignore } from '../../support/async'
import { Attempt } from '../../support/attempt'
import { pacer } from '../../support/waits'
import { Ledger } from '../ledger'
import type { SavedAccount } from '../ledger'
import { Rows } from '../rows'
import type { Row } from '../rows'
import type { Setup } from '../setup'
import { StreamState } from '../state'
import { HistoryFold } from './history-fold'
import type { Progress } from './history-fold'

type SavedRow = [type: string, key: string, seq: number, firstSeq: number, value: Fields | undefined]

interface Head extends Progress {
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

/** Keeps a stream's fold in a store, whole. The stream can always give it back, so a failure is only reported. */
export class Checkpoints {
  readonly #setup: Setup
  readonly #adapter: StorageAdapter
  readonly #url: string
  readonly #rules: string
  #saved: { fold: HistoryFold; position: number } | undefined
  #saving: Promise<void> | undefined

  constructor(url: string, setup: Setup, adapter: StorageAdapter) {
    const merged = [...setup.models.values()].filter(({ merge }) => merge).map(({ type }) => type)
    this.#setup = setup
    this.#adapter = adapter
    this.#url = url
    this.#rules = JSON.stringify([FORMAT, adapter.version, merged.sort()])
  }

  async load(): Promise<HistoryFold | undefined> {
    const fold = await this.#transact(async (tx) => {
      const text = await tx.get(HEAD)
      if (text === undefined) return undefined
      const head = unseal<Head>(text)
      if (!head) throw damaged('checkpoint')
      const { rules, accounts, pages, ...progress } = head
      if (rules !== this.#rules) return undefined
      // It has no tombstones, so a device that is behind it gets a snapshot.
      const rows = new Rows(progress.position, readPages(await tx.list(...under(PAGES)), pages))
      return new HistoryFold(this.#setup, progress, new StreamState(progress, rows, new Ledger(accounts)))
    })
    if (fold) this.#saved = { fold, position: fold.progress.position }
    return fold
  }

  /** A checkpoint costs as much as the rows, so the more rows there are, the more messages it waits for. */
  saveIfDue(fold: HistoryFold): void {
    const due = this.#saved?.fold === fold ? Math.max(FEWEST_MESSAGES, fold.state.rows.count / 4) : 1
    if (this.#saving || this.#unsaved(fold) < due) return
    this.#saving = this.#save(fold).finally(() => (this.#saving = undefined))
  }

  async saveLast(fold: HistoryFold): Promise<void> {
    await this.#saving
    if (this.#unsaved(fold)) await this.#save(fold)
  }

  #unsaved(fold: HistoryFold): number {
    return fold.progress.position - (this.#saved?.fold === fold ? this.#saved.position : 0)
  }

  /** Takes the fold as it is at the call. */
  async #save(fold: HistoryFold): Promise<void> {
    const { progress: place, state } = fold
    const accounts = state.ledger.save()
    const rows = state.rows
      .inCreationOrder()
      .map(({ type, key, seq, firstSeq, value }): SavedRow => [type, key, seq, firstSeq, value])
    this.#saved = { fold, position: place.position }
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

function readPages(pages: [key: string, text: string][], expected: number): Row[] {
  if (pages.length !== expected) throw damaged('checkpoint')
  return pages.flatMap(([, text]) => {
    const rows = unseal<SavedRow[]>(text)
    if (!rows) throw damaged('checkpoint')
    return rows
      .filter(([type]) => type !== DIVERGED)
      .map(([type, key, seq, firstSeq, value]) => ({ type, key, seq, firstSeq, value, row: undefined }))
  })
}
