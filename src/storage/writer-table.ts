import type { WriteRecord } from '../outbox/records'
import { mergeSlots, NO_SLOTS } from '../outbox/slots'
import type { SlotRecord } from '../outbox/slots'
import { jsonEqual } from '../protocol/json'
import { includes, union } from '../support/ranges'
import type { Ranges } from '../support/ranges'
import type { StoreTransaction } from './adapter'
import { seal, under, unseal } from './format'

/** How a write left the store. */
export type Fate = 'confirmed' | 'discarded'

/** What the store keeps of a writer, once its writes are gone. */
interface Account {
  /** The numbers of its writes that have left. They mostly run together. */
  left: Ranges
  /** Those of them that were discarded. */
  discarded: Ranges
  slots: SlotRecord
}

/** Accounts are kept for this many of the latest writers, and for any that has writes in the store. */
const KEPT_WRITERS = 100

const NEW_ACCOUNT: Account = { slots: NO_SLOTS, left: [], discarded: [] }
const writerKey = (writer: string): string => `writer/${writer}`

/**
 * The accounts of the latest writers, inside one transaction. A tab that was frozen may come back with a copy of a write
 * that has left the store since, and the account says how it left.
 */
export class WriterTable {
  readonly #tx: StoreTransaction
  readonly #accounts = new Map<string, { stored: Account | undefined; now: Account }>()

  constructor(tx: StoreTransaction) {
    this.#tx = tx
  }

  /** Call for every writer that the other methods are to be asked about. */
  async read(writers: Iterable<string>): Promise<void> {
    const unread = [...new Set(writers)].filter((writer) => !this.#accounts.has(writer))
    const read = async (writer: string): Promise<void> => {
      const stored = unseal<{ account: Account }>(await this.#tx.get(writerKey(writer)))?.account
      this.#accounts.set(writer, { stored, now: stored ?? NEW_ACCOUNT })
    }
    await Promise.all(unread.map(read))
  }

  fateOf({ writer, n }: WriteRecord): Fate | undefined {
    const { left, discarded } = this.#accounts.get(writer)?.now ?? NEW_ACCOUNT
    return includes(discarded, n) ? 'discarded' : includes(left, n) ? 'confirmed' : undefined
  }

  record({ writer, n }: WriteRecord, fate: Fate): void {
    this.#update(writer, ({ slots, left, discarded }) => ({
      slots,
      left: union(left, [[n, n]]),
      discarded: fate === 'discarded' ? union(discarded, [[n, n]]) : discarded,
    }))
  }

  mergeSlots(producer: string, news: SlotRecord): void {
    this.#update(producer, (account) => ({ ...account, slots: mergeSlots(account.slots, news) }))
  }

  /** The slots of each writer that was read. */
  slots(): [producer: string, SlotRecord][] {
    return [...this.#accounts].map(([writer, { now }]) => [writer, now.slots])
  }

  /** Stores what has changed. A new account pushes out the oldest, but none of the writers `inUse`. */
  async commit(time: number, inUse: () => Set<string>): Promise<void> {
    const tx = this.#tx
    const changed = [...this.#accounts].filter(
      ([, { stored, now }]) => !jsonEqual(now, stored ?? NEW_ACCOUNT),
    )
    if (changed.some(([, { stored }]) => !stored)) {
      const kept = new Set([...inUse(), ...this.#accounts.keys()].map(writerKey))
      const dated = (await tx.list(...under(writerKey(''))))
        .map(([key, text]) => [key, unseal<{ time: number }>(text)?.time ?? 0] as const)
        .sort(([, a], [, b]) => b - a)
      for (const [key] of dated.slice(KEPT_WRITERS - 1)) if (!kept.has(key)) tx.delete(key)
    }
    for (const [writer, { now }] of changed) tx.put(writerKey(writer), seal({ time, account: now }))
  }

  #update(writer: string, change: (account: Account) => Account): void {
    const entry = this.#accounts.get(writer)
    if (entry) entry.now = change(entry.now)
  }
}
