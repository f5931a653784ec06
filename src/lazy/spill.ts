import { tableOf } from '../protocol/delta'
import type { Delta, Tables } from '../protocol/delta'
import { readChange } from '../protocol/events'
import { requirementsIn } from '../protocol/requirements'
import type { Spiller } from '../replica/lazy-tables'
import { storageError } from '../storage/adapter'
import type { RunSet } from '../protocol/run-set'
import { ignore } from '../support/async'
import { getOrAdd } from '../support/maps'
import { RUN_ROWS } from './compaction'
import { tablesOf } from './run-reader'
import type { LookUp, RunStore } from './run-store'

/** The keys that these messages change or require, for each of these types. */
export function keysOf(messages: readonly unknown[], types: ReadonlySet<string>): Map<string, Set<string>> {
  const keys = new Map<string, Set<string>>()
  const add = (type: string, key: string): unknown =>
    types.has(type) && getOrAdd(keys, type, () => new Set()).add(key)
  for (const message of messages) {
    const change = readChange(message)
    if (typeof change === 'string') continue
    add(change.type, change.key)
    for (const [type, key] of requirementsIn(change.headers)?.rows ?? []) add(type, key)
  }
  return keys
}

/**
 * Keeps a whole delta small while it is folded, as in a first sync or a refetch. Its lazy rows go into runs that no
 * head names yet, so the stored rows stay as they are until the new ones are complete. If the store will not take
 * them, they stay in memory.
 */
export class Spill implements Spiller {
  /** Set once spilling would only repeat a failure. */
  isOff = false
  readonly #store: RunStore
  readonly #types: ReadonlySet<string>
  /** The rows that were brought back from these runs. */
  readonly #restored = new WeakMap<RunSet, Tables>()
  #failedFor: WeakRef<Delta> | undefined

  constructor(store: RunStore, types: ReadonlySet<string>) {
    this.#store = store
    this.#types = types
  }

  async restore({ stored, tables }: Delta, messages: readonly unknown[]): Promise<void> {
    if (!stored) return
    const restored: Tables = this.#restored.get(stored) ?? new Map()
    this.#restored.set(stored, restored)
    try {
      for (const [type, keys] of keysOf(messages, this.#types)) {
        const table = tableOf(tables, type)
        const missing = [...keys].filter((key) => !table.has(key))
        for (const [key, entry] of await this.#store.reader.lookUp(tablesOf(stored.runs, type), missing)) {
          table.set(key, entry)
          tableOf(restored, type).set(key, entry)
        }
      }
    } catch (thrown) {
      this.isOff = true
      throw storageError(thrown)
    }
  }

  async relieve(delta: Delta, position: number): Promise<void> {
    const { tables, stored } = delta
    const size = [...this.#types].reduce((sum, type) => sum + (tables.get(type)?.size ?? 0), 0)
    if (!delta.whole || size < RUN_ROWS || this.isOff || this.#failedFor?.deref() === delta) return
    try {
      const runs = await this.#store.write(
        'spill',
        tables,
        stored?.position ?? 0,
        this.#lookUp(delta),
        !stored,
      )
      delta.stored = { position, runs: [...(stored?.runs ?? []), ...runs] }
      for (const type of this.#types) tables.delete(type)
    } catch (thrown) {
      this.#failedFor = new WeakRef(delta)
      this.isOff = storageError(thrown).code === 'storage-full'
      if (!stored) await this.#store.abandon('spill').catch(ignore)
    }
  }

  /** The rows that the next run replaces were all restored for the fold, so they need not be read again. */
  #lookUp({ stored }: Delta): LookUp | undefined {
    const restored = stored && this.#restored.get(stored)
    if (!restored) return undefined
    return async (type, keys) => {
      const entries = keys.flatMap((key) => restored.get(type)?.get(key) ?? [])
      return new Map(entries.map((entry) => [entry.key, entry]))
    }
  }
}
