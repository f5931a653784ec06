import { createQueue } from '../support/async'
import { getOrAdd } from '../support/maps'
import type { StorageAdapter, StoreTransaction } from './adapter'

type Records = Map<string, string>

/** Keeps a transaction's changes apart until it commits. */
function begin(records: Records): StoreTransaction & { commit(): void } {
  const changes = new Map<string, string | undefined>()
  const read = (key: string): string | undefined => (changes.has(key) ? changes.get(key) : records.get(key))
  const keysIn = (from: string, to: string): string[] =>
    [...new Set([...records.keys(), ...changes.keys()])].filter((key) => key >= from && key < to).sort()
  return {
    get: (key) => Promise.resolve(read(key)),
    list(from, to) {
      const entries = keysIn(from, to).map((key) => [key, read(key)])
      return Promise.resolve(entries.filter((entry): entry is [string, string] => entry[1] !== undefined))
    },
    put: (key, value) => void changes.set(key, value),
    delete(from, to) {
      for (const key of to ? keysIn(from, to) : [from]) changes.set(key, undefined)
    },
    commit() {
      for (const [key, value] of changes) {
        if (value === undefined) records.delete(key)
        else records.set(key, value)
      }
    },
  }
}

/** Storage that lasts as long as the returned object. Pass it to a second database to test a reload. */
export function memoryStorage(
  name = 'memory',
  { version }: { version?: string | number } = {},
): StorageAdapter {
  const stores = new Map<string, { records: Records; open: Set<() => void> }>()
  const inTurn = createQueue()
  return {
    name,
    version,
    open(stream, onLost) {
      const { records, open } = getOrAdd(stores, stream, () => ({ records: new Map(), open: new Set() }))
      const lose = (): void => onLost()
      open.add(lose)
      return Promise.resolve({
        close: () => void open.delete(lose),
        transact(work, { signal }) {
          if (!open.has(lose)) return Promise.reject(new Error('The store is closed.'))
          return inTurn(async () => {
            const tx = begin(records)
            const result = await work(tx)
            signal.throwIfAborted()
            tx.commit()
            return result
          })
        },
      })
    },
    remove(stream) {
      const open = stores.get(stream)?.open ?? new Set()
      stores.delete(stream)
      for (const lose of open) {
        open.delete(lose)
        lose()
      }
      return Promise.resolve()
    },
  }
}
