import { tableOf } from '../protocol/delta'
import type { Delta, Entry, Tables } from '../protocol/delta'
import { seal } from '../storage/format'
import { packRows, unpackRows } from '../storage/packed-rows'
import type { PackedRows } from '../storage/packed-rows'
import { runKey, runsExist } from '../storage/runs'
import type { RunSet } from '../protocol/run-set'
import { ignore } from '../support/async'
import type { Clock } from '../support/host'
import type { Holds } from './holds'
import type { RunStore } from './run-store'
import { transact } from './store-access'

/** Some rows as the runs at this position have them. */
interface Copy {
  position: number
  tables: PackedRows[]
}

/** The first screen has settled by then. */
const DELAY_MS = 1000
/** A copy that would spare a start fewer page reads than this is not written. */
const WORTH_COPYING = 8
/** In characters. It bounds what a start on another screen reads in vain. */
const LONGEST_COPY = 128 * 1024

/** The copy lies in the oldest run, so that it is deleted with the rows that it repeats. */
const keyIn = ({ runs: [oldest] }: RunSet): string | undefined => oldest && `${runKey(oldest.id)}screen`

const versionOf = (stored: RunSet): string => `${keyIn(stored)} ${stored.position}`

/**
 * Rows are stored by key and shown in another order, so each row of a screen lies on a page of its own. An app mostly
 * starts on the same screen, so this keeps the rows of its queries in one record, and a start reads that for the pages.
 * It only saves time: the index still says which rows a query has, and those that the copy lacks come from their pages.
 */
export class ScreenCopy {
  readonly #clock: Clock
  readonly #holds: Holds
  readonly #store: RunStore
  /** The keys in the copy that this tab's start read, and the version of the runs that it was made for. */
  #restored: { version: string; tables: Tables } | undefined
  /** The version of the runs for which the copy has been brought up to date. Later screens do not replace it. */
  #checked: string | undefined
  #cancel: (() => void) | undefined

  constructor(clock: Clock, holds: Holds, store: RunStore) {
    this.#clock = clock
    this.#holds = holds
    this.#store = store
  }

  /** Adds the copied rows of these types to a whole delta from the store. */
  async restore({ stored, tables }: Delta, types: ReadonlySet<string>): Promise<void> {
    const key = stored && keyIn(stored)
    const copy = key && (await this.#store.reader.optional<Copy>(key))
    if (!copy || copy.position !== stored.position) return
    const restored: Tables = new Map()
    for (const rows of copy.tables.filter(([type]) => types.has(type))) {
      const [table, copied] = [tableOf(tables, rows[0]), tableOf(restored, rows[0])]
      unpackRows(rows, (entry) => {
        copied.set(entry.key, entry)
        // An entry that is there already came from the log, and is newer.
        if (!table.has(entry.key)) table.set(entry.key, entry)
      })
    }
    this.#restored = { version: versionOf(stored), tables: restored }
  }

  saveSoon(): void {
    if (this.#due()) this.#cancel ??= this.#clock.after(DELAY_MS, () => this.#save())
  }

  close(): void {
    this.#cancel?.()
  }

  /** The runs, if the copy has not been checked against them and there is a screen to copy. */
  #due(): RunSet | undefined {
    const { isInstalled, stored } = this.#holds.rows
    return isInstalled && stored && versionOf(stored) !== this.#checked && this.#holds.size
      ? stored
      : undefined
  }

  #save(): void {
    this.#cancel = undefined
    const stored = this.#due()
    const key = stored && keyIn(stored)
    if (!key) return
    const restored = this.#restored?.version === versionOf(stored) ? this.#restored.tables : undefined
    this.#checked = versionOf(stored)
    this.#restored = undefined
    const screen = [...this.#screen(stored)]
    const lacking = screen.flatMap(([type, table]) =>
      [...table.keys()].filter((key) => !restored?.get(type)?.has(key)),
    )
    if (lacking.length < WORTH_COPYING) return
    const tables = screen.map(([type, table]) => packRows(type, [...table.values()]))
    const text = seal({ position: stored.position, tables } satisfies Copy)
    transact(this.#store.access, async (tx) => {
      if (await runsExist(tx, stored.runs)) tx.put(key, text)
    }).catch(ignore)
  }

  /** The rows that a start would load for today's holds, the oldest hold first, as far as they fit. */
  #screen({ position }: RunSet): Tables {
    const screen: Tables = new Map()
    let length = 0
    for (const [type, entry] of this.#holds.firstLoad()) {
      // A row that has changed since is read from the log.
      if (entry.seq >= position) continue
      length += lengthOf(entry)
      if (length > LONGEST_COPY) break
      tableOf(screen, type).set(entry.key, entry)
    }
    return screen
  }
}

const lengthOf = ({ key, value }: Entry): number => JSON.stringify([key, value]).length
