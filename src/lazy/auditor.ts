import type { Run } from '../protocol/run-set'
import { ignore } from '../support/async'
import { fnv1a } from '../support/fnv1a'
import type { Clock } from '../support/host'
import { pacer } from '../support/waits'
import type { Index } from './index-keys'
import { EVERYTHING } from './lists'
import type { Item, Parts } from './lists'
import { tablesOf } from './run-reader'
import type { StoredTable } from './run-reader'
import type { RunStore } from './run-store'

/** The first screen has been shown by then. */
const DELAY_MS = 500

/**
 * Checks stored indexes against their rows, in the background. Nothing tells a new release from a reload where only a
 * helper of `migrate`, or a transform, has changed, and an index's samples show most such changes but not all. So each tab works out
 * the key of every stored row once, and compares the sum of their hashes with that of the keys in the index.
 */
export class Auditor {
  readonly #clock: Clock
  readonly #store: RunStore
  /** The indexes to check, by type. */
  readonly #indexes: [type: string, indexes: Index[]][]
  readonly #runs: () => Run[]
  #isBusy = false
  #isClosed = false
  #cancel: () => void = ignore

  constructor(clock: Clock, store: RunStore, types: ReadonlySet<string>, runs: () => Run[]) {
    this.#clock = clock
    this.#store = store
    this.#runs = runs
    this.#indexes = [...types].flatMap((type) => {
      const indexes = store.indexesOf(type).filter(({ needsAudit }) => needsAudit)
      return indexes.length ? [[type, indexes]] : []
    })
  }

  /** Call after each exchange. An audit that failed, as it does when its run is replaced, begins again then. */
  consider(): void {
    if (!this.#indexes.length || this.#isBusy || this.#isClosed || !this.#next()) return
    this.#isBusy = true
    this.#cancel = this.#clock.after(DELAY_MS, () => {
      void this.#auditAll()
        .catch(ignore)
        .finally(() => (this.#isBusy = false))
    })
  }

  close(): void {
    this.#cancel()
    this.#isClosed = true
  }

  #next(): Run | undefined {
    return this.#runs().find(({ id }) => !this.#store.trusted.has(id))
  }

  async #auditAll(): Promise<void> {
    for (let run; !this.#isClosed && (run = this.#next()); this.#store.trusted.add(run.id)) {
      for (const [type, indexes] of this.#indexes)
        for (const table of tablesOf([run], type)) await this.#audit(table, indexes)
    }
  }

  async #audit(table: StoredTable, indexes: Index[]): Promise<void> {
    const { reader } = this.#store
    const sums = new Map(indexes.map((index) => [index, 0]))
    const add = (index: Index, hash: number): unknown => sums.set(index, ((sums.get(index) ?? 0) + hash) | 0)
    await this.#each(reader.walkRows([table], EVERYTHING), (entry) => {
      for (const index of indexes) add(index, fnv1a(index.keyOf(entry)))
    })
    for (const index of indexes) {
      const stored = await reader.indexes([table], index)
      if (!stored) continue
      await this.#each(reader.walkIndex(stored, EVERYTHING), ({ key }) => add(index, -fnv1a(key)))
      if (sums.get(index)) reader.markStale(stored)
    }
  }

  /** Visits the items that hide nothing, in slices. */
  async #each<T extends Item>(parts: Parts<T>, visit: (item: T) => void): Promise<void> {
    const pace = pacer(this.#clock)
    for await (const items of parts) {
      for (const item of items) if (item.value) visit(item)
      await pace()
    }
  }
}
