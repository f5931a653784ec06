import { countEntries, emptyDelta, joinMarks, mergeTables } from '../protocol/delta'
import type { Delta, Evidence, Mark } from '../protocol/delta'
import { addReceipt } from '../protocol/receipts'
import type { Replica } from '../replica/replica'
import { ignore } from '../support/async'
import type { Host } from '../support/host'
import { pacer } from '../support/waits'
import type { StoreConnection } from './connection'
import { dueErasure } from './erasure'
import { under } from './format'
import type { StoredRows, Variant } from './format'
import { encodePages } from './pages'
import { pageKey, replaces, sharesLineage } from './row-table'
import type { Checkpoint, LogEntry } from './row-table'
import { bytesOf } from './runs'

/** A delta with more rows than this, and than half the replica, goes straight into a checkpoint. */
const LARGE_DELTA = 2000
/** The log is folded in once it is longer than this, and than half the checkpoint. */
const SMALL_LOG = 64 * 1024
/** With lazy collections a start reads little but the log, which therefore never grows past this. */
const LAZY_LOG = 256 * 1024
/** A mark that differs only in its time is stored this seldom. */
const SYNCED_AT_MS = 60_000
const COMPACTION_RETRY_MS = 60_000
/** Enough to keep the store busy, and few enough that a write is not saved much later. */
const PAGES_IN_FLIGHT = 4

/** Turns what this tab has read into log entries and checkpoints. */
export class RowSaver {
  /** Where this tab last read a delete whose row must be erased, until the store knows of it. */
  deletedAt: Mark | undefined
  readonly #host: Host
  readonly #replica: Replica
  readonly #version: Variant['version']
  /** What has been read since the last log entry or checkpoint was cut. */
  #unsaved: Delta | undefined
  /** Where the replica stood after the last delta that this tab read itself. Only the tab that reads compacts the log. */
  #readUpTo: Mark | undefined
  /** After a compaction has failed, the time before which none is tried. */
  #compactFrom = -Infinity

  constructor(host: Host, replica: Replica, version: Variant['version']) {
    this.#host = host
    this.#replica = replica
    this.#version = version
  }

  /** Takes over a delta that the replica has applied. Returns whether there is anything to store. */
  add(delta: Delta, stored: StoredRows | undefined): boolean {
    const { mark, tables, lazy } = this.#replica
    const size = countEntries(delta.tables)
    const unsaved = this.#unsaved
    this.#readUpTo = mark
    if (delta.whole || (size > LARGE_DELTA && (lazy || size > countEntries(tables) / 2))) {
      // This leaves a gap after the stored position, which only a checkpoint can fill.
      this.#unsaved = emptyDelta(mark)
    } else if (unsaved?.mark.lineage === mark.lineage && unsaved.mark.position >= delta.from) {
      mergeTables(unsaved.tables, delta.tables, true)
      for (const txid of delta.txids) unsaved.txids.push(txid)
      for (const receipt of delta.receipts.values()) addReceipt(unsaved.receipts, receipt)
      if (delta.races) unsaved.races = [...(unsaved.races ?? []), ...delta.races]
      unsaved.mark = mark
    } else if (!sharesLineage(stored, mark) || isNews(mark, stored.mark)) {
      this.#unsaved = { ...delta, mark }
    }
    return !!this.#unsaved
  }

  /** The next log entry, if the stored rows can take one. A lost entry leaves a gap, for a checkpoint to fill. */
  async cutLogEntry(storedMarks: (Mark | undefined)[]): Promise<LogEntry | undefined> {
    if (!this.#unsaved) return undefined
    const { from, mark, tables, txids, receipts, races } = this.#unsaved
    if (!storedMarks.some((stored) => stored?.lineage === mark.lineage && stored.position >= from))
      return undefined
    this.#unsaved = undefined
    const texts: string[] = []
    const pace = pacer(this.#host)
    for (const text of encodePages(from, mark.position, tables, { txids, receipts, races })) {
      texts.push(text)
      await pace()
    }
    return { from, mark, texts }
  }

  /** While nothing can be stored, there is no use in collecting deltas. */
  dropUnsaved(): void {
    this.#unsaved = emptyDelta(this.#replica.mark)
  }

  /** Whether the log alone cannot bring the store up to this tab. */
  mustCheckpoint(rows: StoredRows | undefined, usable: boolean): boolean {
    const { mark, lazy } = this.#replica
    if (lazy && !lazy.canCheckpoint) return false
    if (!sharesLineage(rows, mark)) return mark.lineage > 0 && replaces(mark, rows, usable)
    const unsaved = this.#unsaved?.mark.lineage === mark.lineage ? this.#unsaved : undefined
    return (unsaved ? unsaved.from : mark.position) > rows.mark.position
  }

  /** Compaction falls to the tab that is adding to the log, or to one that needs runs where there are none. */
  shouldCompact(rows: StoredRows | undefined): boolean {
    const { mark, lazy } = this.#replica
    if (!sharesLineage(rows, mark) || this.#host.elapsed() < this.#compactFrom) return false
    if (lazy && !lazy.canCheckpoint) return false
    const erasure = this.#dueErasure(rows)
    if (erasure !== undefined && (!lazy || rows.base.position < erasure)) return true
    const longest = lazy ? LAZY_LOG : Math.max(SMALL_LOG, rows.base.bytes / 2)
    return (
      (!!lazy && !rows.base.runs) || (this.#readUpTo?.position === mark.position && rows.logBytes > longest)
    )
  }

  /** Once the runs have the deletes, merging them all erases the rows. */
  eraseInRuns(rows: StoredRows | undefined): void {
    const { mark, lazy } = this.#replica
    if (sharesLineage(rows, mark) && rows.base.position >= (this.#dueErasure(rows) ?? Infinity))
      lazy?.erase?.(rows.base.position)
  }

  #dueErasure(rows: StoredRows): number | undefined {
    const { position } = this.#replica.mark
    const due = this.#readUpTo?.position === position ? dueErasure(rows, this.#host.now()) : undefined
    return due !== undefined && due <= position ? due : undefined
  }

  /** The log can go on growing where a second copy of the rows does not fit. */
  postponeCompaction(): void {
    this.#compactFrom = this.#host.elapsed() + COMPACTION_RETRY_MS
  }

  /** Stores the replica's pages in short transactions, between which writes can still be saved. */
  async stage(connection: StoreConnection, evidence: Evidence, signal: AbortSignal): Promise<Checkpoint> {
    const { mark, tables, merged, lazy } = this.#replica
    // With runs, the one page that is left holds only the evidence.
    const pages = encodePages(0, mark.position, lazy ? new Map<string, never>() : tables, evidence)
    const { runs, after } = (await lazy?.stage()) ?? {}
    const base = { id: this.#host.id(), position: mark.position, pages: 0, bytes: bytesOf(runs ?? []), runs }
    const pace = pacer(this.#host)
    const writing: Promise<void>[] = []
    try {
      // Each page is encoded while those before it are being stored.
      for (const text of pages) {
        const key = pageKey(base.id, base.pages++)
        base.bytes += text.length
        await writing.at(-PAGES_IN_FLIGHT)
        await pace()
        signal.throwIfAborted()
        const written = connection.transact(async (tx) => tx.put(key, text))
        written.catch(ignore)
        writing.push(written)
      }
      await Promise.all(writing)
    } catch (error) {
      // Pages that this leaves behind go with the next checkpoint.
      if (!signal.aborted)
        await connection.transact(async (tx) => tx.delete(...under(`page/${base.id}/`))).catch(ignore)
      throw error
    }
    return { variant: { version: this.#version, merged }, mark, base, after }
  }
}

function isNews(mark: Mark, stored: Mark): boolean {
  const joined = joinMarks(stored, mark)
  return (
    (['position', 'offset', 'complete', 'closed', 'gone', 'outdated'] as const).some(
      (name) => joined[name] !== stored[name],
    ) || (joined.syncedAt ?? 0) - (stored.syncedAt ?? 0) > SYNCED_AT_MS
  )
}
