import { tableOf } from '../protocol/delta'
import type { Delta } from '../protocol/delta'
import { seal } from '../storage/format'
import { packRows, unpackRows } from '../storage/packed-rows'
import type { PackedRows } from '../storage/packed-rows'
import { ignore } from '../support/async'
import type { Clock } from '../support/host'
import type { Holds } from './holds'
import { PENDING_COPY } from './run-store'
import type { RunStore } from './run-store'
import type { Tab } from './tab'
import { transact } from './store-access'

/** Some rows as the runs at this place have them. */
interface Copy {
  lineage: number
  position: number
  tables: PackedRows[]
}

/** Fewer rows than this are quick to read from their own pages. */
const WORTH_COPYING = 32
const DELAY_MS = 1000

/**
 * Any pending write may move its row into a query, so a start needs all their rows, which lie on as many pages.
 * This keeps a copy of them in one record. It only saves time: a start that finds none, or an old one, reads the pages.
 */
export class PendingCopy {
  readonly #clock: Clock
  readonly #tab: Tab
  readonly #types: ReadonlySet<string>
  readonly #holds: Holds
  readonly #store: RunStore
  /** How many writes were pending when the copy was made, and where the runs stood. */
  #saved = { writes: 0, position: 0 }
  #cancel: (() => void) | undefined

  constructor(clock: Clock, tab: Tab, types: ReadonlySet<string>, holds: Holds, store: RunStore) {
    this.#clock = clock
    this.#tab = tab
    this.#types = types
    this.#holds = holds
    this.#store = store
  }

  /** Adds the copied rows to a whole delta from the store, whose pending writes change `count` rows. */
  async restore({ stored, mark, tables }: Delta, count: number): Promise<void> {
    if (!stored || count < WORTH_COPYING) return
    const copy = await this.#store.reader.optional<Copy>(PENDING_COPY)
    if (copy?.lineage !== mark.lineage || copy.position !== stored.position) return
    this.#saved = { writes: count, position: copy.position }
    for (const rows of copy.tables) {
      const table = tableOf(tables, rows[0])
      if (this.#types.has(rows[0]))
        unpackRows(rows, (entry) => table.has(entry.key) || table.set(entry.key, entry))
    }
  }

  saveSoon(): void {
    if (this.#isDue()) this.#cancel ??= this.#clock.after(DELAY_MS, () => this.saveNow())
  }

  saveNow(): void {
    this.#cancel?.()
    this.#cancel = undefined
    if (!this.#isDue()) return
    const { replica, view } = this.#tab
    const { since: position, tables } = this.#holds.rows
    const pack = (type: string): PackedRows => {
      const entries = [...view.pending.keys(type)].flatMap((key) => tables.get(type)?.get(key) ?? [])
      return packRows(
        type,
        entries.filter(({ seq }) => seq < position),
      )
    }
    const writes = this.#writes()
    const text =
      writes && seal({ lineage: replica.mark.lineage, position, tables: [...this.#types].map(pack) })
    this.#saved = { writes, position }
    transact(this.#store.access, async (tx) =>
      text ? tx.put(PENDING_COPY, text) : tx.delete(PENDING_COPY),
    ).catch(ignore)
  }

  #writes(): number {
    const { size } = this.#tab.view.pending
    return size < WORTH_COPYING ? 0 : size
  }

  #isDue(): boolean {
    const { isInstalled, since } = this.#holds.rows
    const [writes, saved] = [this.#writes(), this.#saved]
    if (!isInstalled || !writes) return isInstalled && saved.writes > 0
    return since !== saved.position || writes - saved.writes >= Math.max(WORTH_COPYING, writes / 20)
  }
}
