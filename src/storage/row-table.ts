// The stored rows, inside one transaction: a checkpoint, and a log of the changes since.
import { covers, joinMarks, supersedes } from '../protocol/delta'
import type { Mark } from '../protocol/delta'
import { readOffset } from '../protocol/offsets'
import { ignore } from '../support/async'
import type { StoreTransaction } from './adapter'
import { noteDeletes, noteErasure } from './erasure'
import { pad, under } from './format'
import type { Base, Head, StoredRows, Variant } from './format'
import { PageReader } from './pages'
import type { OnRow } from './pages'
import { bytesOf, deleteAllRuns, listKey, listPageKey, runSetOf, runsExist } from './runs'
import type { Run } from '../protocol/run-set'
import type { RunKeeper } from './runs'

/** A checkpoint whose pages are in the store already. It counts once the head names it. */
export interface Checkpoint {
  variant: Variant
  mark: Mark
  base: Base
  /** Its runs go on top of those of the stored base, which must be at this position. */
  after?: number
}

/** The rows that changed from position `from` to `mark`, as the texts of their pages. */
export interface LogEntry {
  from: number
  mark: Mark
  texts: string[]
}

export interface RowRequest {
  /** Where this tab's replica stands. */
  mark: Mark
  /** Whether rows that were folded in this way are fit for this tab. */
  canUse(variant: Variant): boolean
  /** Hears of each row that is read, if the stored rows are fit to be shown. */
  onRow: OnRow
  /** Removes the stored rows: whichever they are, or those of one damaged base. */
  evict?: true | string
  /** Where this tab last read a delete whose row must be erased. */
  deletedAt?: Mark
  checkpoint?: Checkpoint
  append?: LogEntry
  lazy?: RunKeeper
}

/** Reading a log record costs about as much as reading this many more characters. */
const RECORD_WEIGHT = 256
/** A run's pages are small, so one request reads this many. */
const RUN_PAGES_A_READ = 32

export const pageKey = (id: string, index: number): string => `page/${id}/${pad(index)}`
const logAfter = (position: number): string => `log/${pad(position + 1)}`

const firstLogKey = (position: number): string => `log/${pad(position)}/${pad(0)}`

/**
 * Whether rows at `position` can take the changes from `from` to `mark`. A handler says nothing of a row that entered a
 * user's scopes and left them again within one batch. Tab B, which read up to the middle, would keep that row for good.
 */
export const canTake = (position: number, { from, mark }: Pick<LogEntry, 'from' | 'mark'>): boolean =>
  from === position || (from < position && (mark.position <= position || !readOffset(mark.offset)))

/** Whether the stored rows are this tab's own, at some position. */
export const sharesLineage = (rows: StoredRows | undefined, mark: Mark): rows is StoredRows =>
  rows?.mark.lineage === mark.lineage

/** Whether rows at `mark` should take the place of stored rows of another lineage. */
export function replaces(mark: Mark, rows: StoredRows | undefined, usable: boolean): boolean {
  if (!rows) return true
  // Between app versions the one that started last wins, and the other does not start again.
  return usable ? supersedes(mark, rows.mark) : mark.lineage > rows.mark.lineage
}

/**
 * Whether these rows are too old to be stored. Tab A stores rows that show a write, and retires it. Then the store loses
 * its rows, and tab B, which was frozen all along, offers its own. With those, the next start would show neither the write
 * nor its result. A reading that began after the retirement is never too old: if it ends earlier, the stream is a new one.
 */
export const precedesRetirement = ({ retiredAt }: Head, mark: Mark): boolean =>
  !!retiredAt &&
  mark.complete &&
  !covers(mark, retiredAt) &&
  mark.lineage <= Math.max(retiredAt.lineage, retiredAt.time * 1000)

/** Whether a checkpoint should take the place of the stored one, and can. */
async function isInstallable(tx: StoreTransaction, head: Head, request: RowRequest, next: Checkpoint) {
  const { rows } = head
  const { mark, base, after } = next
  const wanted = sharesLineage(rows, mark)
    ? after === undefined
      ? base.position >= rows.base.position
      : after === rows.base.position && !!rows.base.runs
    : after === undefined &&
      replaces(mark, head.rows, !!head.rows && request.canUse(head.rows.variant)) &&
      !precedesRetirement(head, mark)
  // This tab staged its pages in earlier transactions. Since then another tab's checkpoint, or an eviction, may have removed
  // them. Either removes all pages, so the first one tells.
  return wanted && !!(await tx.get(pageKey(base.id, 0))) && runsExist(tx, base.runs ?? [])
}

async function installCheckpoint(tx: StoreTransaction, head: Head, request: RowRequest, next: Checkpoint) {
  const { rows } = head
  const { variant, mark, after } = next
  let { base } = next
  const [ownFrom, ownTo] = under(`page/${base.id}/`)
  const [pagesFrom, pagesTo] = under('page/')
  if (rows?.base.id === base.id) return
  if (!(await isInstallable(tx, head, request, next))) return tx.delete(ownFrom, ownTo)
  const same = sharesLineage(rows, mark)
  let logFrom: number | undefined
  if (same && after !== undefined) {
    const { runs: older = [] } = rows.base
    base = { ...base, runs: [...older, ...(base.runs ?? [])], bytes: base.bytes + bytesOf(older) }
    // Runs are added often, and a tab that is a little behind should not have to load its queries again.
    if (rows.mark.position >= base.position) logFrom = after
  } else if (request.lazy) await request.lazy.condemnOthers?.(tx, base.runs ?? [])
  else deleteAllRuns(tx)
  tx.delete(pagesFrom, ownFrom)
  tx.delete(ownTo, pagesTo)
  tx.delete('log/', same ? logAfter(logFrom ?? base.position) : 'log/~')
  head.rows = {
    variant,
    mark: same ? joinMarks(mark, rows.mark) : mark,
    base,
    logBytes: 0,
    logFrom,
    deleted: same ? rows.deleted : undefined,
  }
}

function appendToLog(
  tx: StoreTransaction,
  rows: StoredRows | undefined,
  { from, mark, texts }: LogEntry,
): void {
  // The check that makes two leaders harmless: an entry goes in only if it follows the stored position.
  if (!sharesLineage(rows, mark) || !canTake(rows.mark.position, { from, mark })) return
  if (mark.position > rows.mark.position) {
    for (const [part, text] of texts.entries()) {
      tx.put(`log/${pad(mark.position)}/${pad(part)}`, text)
      rows.logBytes += text.length + RECORD_WEIGHT
    }
  }
  rows.mark = joinMarks(rows.mark, mark)
}

/** Drops the entries that were kept for tabs a little behind the checkpoint. */
export function trimLog(tx: StoreTransaction, rows: StoredRows): void {
  tx.delete('log/', logAfter(rows.base.position))
  rows.logFrom = undefined
}

export function removeRows(tx: StoreTransaction, head: Head): void {
  deleteAllRuns(tx)
  for (const prefix of ['page/', 'log/']) tx.delete(...under(prefix))
  head.rows = undefined
}

export async function writeRows(
  tx: StoreTransaction,
  head: Head,
  request: RowRequest,
  now: number,
): Promise<void> {
  const { evict, deletedAt, checkpoint, append } = request
  if (evict && (evict === true || evict === head.rows?.base.id)) removeRows(tx, head)
  if (checkpoint) await installCheckpoint(tx, head, request, checkpoint)
  if (deletedAt) noteDeletes(head.rows, deletedAt, now)
  // Pages take the place of all that was stored. A run only adds to it.
  if (checkpoint && head.rows?.base === checkpoint.base && !checkpoint.base.runs)
    noteErasure(head.rows, checkpoint.base.position, now)
  if (append) appendToLog(tx, head.rows, append)
}

async function readRuns(tx: StoreTransaction, runs: Run[], reader: PageReader, lazy: RunKeeper | undefined) {
  for (const { id, tables } of runs) {
    for (const [table, { type, pages }] of tables.entries()) {
      if (lazy?.types.has(type)) continue
      const list = listKey(id, table, 'rows')
      for (let from = 0; from < pages; from += RUN_PAGES_A_READ) {
        const to = Math.min(pages, from + RUN_PAGES_A_READ)
        const records = await tx.list(listPageKey(list, from), listPageKey(list, to))
        reader.readRun(
          records.map(([, text]) => text),
          to - from,
        )
      }
    }
  }
}

/** Reads what the store has and this tab lacks. */
export async function readRows(
  tx: StoreTransaction,
  rows: StoredRows | undefined,
  request: RowRequest,
): Promise<PageReader | undefined> {
  if (!rows || !request.canUse(rows.variant)) return undefined
  const { mark, base } = rows
  const { mark: own, lazy } = request
  const same = mark.lineage === own.lineage
  if (same ? mark.position < own.position : !supersedes(mark, own)) return undefined
  const logStart = rows.logFrom ?? base.position
  const whole =
    !same ||
    own.position < logStart ||
    !!lazy?.needsWhole(base) ||
    !(
      own.position === base.position ||
      canTake(own.position, { from: logStart, mark }) ||
      (await tx.get(firstLogKey(own.position)))
    )
  const from = whole ? 0 : own.position
  const stored = whole && lazy ? runSetOf(base) : undefined
  const reader = new PageReader({ from, mark, whole, stored }, mark.complete ? request.onRow : ignore)
  if (whole && base.runs) await readRuns(tx, base.runs, reader, lazy)
  // One request a page, so that each answer shows that the store is still working, and is parsed while the
  // store reads the next.
  const pages = Array.from({ length: whole ? base.pages : 0 }, (_, index) => tx.get(pageKey(base.id, index)))
  const logFrom = whole ? base.position : from
  const log = logFrom < mark.position ? tx.list(logAfter(logFrom), 'log/~') : undefined
  for (const request of [...pages, log]) request?.catch(ignore)
  // A promise that is kept would keep its page's text.
  while (pages.length) reader.read(await pages.shift())
  for (const [, text] of (await log) ?? []) reader.later.push(text)
  return reader
}
