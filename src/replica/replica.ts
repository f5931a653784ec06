import { joinMarks, mergeTables, ORIGIN } from '../protocol/delta'
import type { Delta, Entry, Evidence, Mark, Tables } from '../protocol/delta'
import type { Clock } from '../support/host'
import type { LazyTables } from './lazy-tables'
import { ReceiptBook } from './receipt-book'

/** The confirmed state: the fold of the stream up to `mark`, with the raw values of every type. */
export class Replica {
  mark: Mark = ORIGIN
  /** With lazy collections it lacks some of their rows, and has entries for keys that are known to have none. */
  tables: Tables = new Map()
  /** Set if some collection leaves its rows in the store. */
  lazy: LazyTables | undefined
  /** The types whose updates are merged. */
  merged: readonly string[]
  /** The highest lineage known in any tab. A new one must exceed it. */
  latestLineage = 0
  /** Recently seen txids, oldest first, each with a mark whose rows show it. Rows of another lineage may not. */
  txids = new Map<string, Mark>()
  readonly receipts = new ReceiptBook()
  #clockLead = -Infinity

  constructor(merged: readonly string[]) {
    this.merged = merged
  }

  get(type: string, key: string): Entry | undefined {
    const entry = this.tables.get(type)?.get(key)
    return entry?.value && entry
  }

  /** Whether memory can say what the row under this key is, or that there is none. */
  knows(type: string, key: string): boolean {
    return !(this.lazy?.hasRuns && this.lazy.types.has(type)) || !!this.tables.get(type)?.has(key)
  }

  /** A whole delta hands over its tables. */
  apply(delta: Delta): void {
    const { mark, whole, tables, txids } = delta
    if (whole) this.tables = tables
    else mergeTables(this.tables, tables, !!this.lazy)
    this.mark = mark.lineage === this.mark.lineage ? joinMarks(this.mark, mark) : mark
    this.latestLineage = Math.max(this.latestLineage, mark.lineage)
    for (const txid of txids) this.txids.set(txid, this.mark)
    this.receipts.add(delta, this.mark)
  }

  /** It is the time, as it would be had the clock not been set back since this tab's first reading. */
  newLineage(clock: Clock): number {
    const [now, elapsed] = [clock.now(), clock.elapsed()]
    this.#clockLead = Math.max(this.#clockLead, now - elapsed)
    return (
      Math.max(Math.floor(elapsed + this.#clockLead) * 1000, this.latestLineage) +
      1 +
      Math.floor(clock.random() * 999)
    )
  }

  /** The receipts, and up to this many of the latest txids, whose writes these rows are known to show. */
  evidence(mostTxids: number): Evidence {
    const { mark, receipts } = this
    const txids = [...this.txids].flatMap(([txid, { lineage }]) => (lineage === mark.lineage ? txid : []))
    return {
      txids: txids.slice(-mostTxids),
      receipts: receipts.shownAt(mark),
      forgottenTo: receipts.forgottenTo,
    }
  }

  /** Trims in steps, because the oldest entries of a Map are slow to remove one by one. */
  forgetTxids(keep: number): void {
    if (this.txids.size > keep * 1.5) this.txids = new Map([...this.txids].slice(-keep))
  }
}
