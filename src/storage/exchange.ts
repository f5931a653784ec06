import type { TrackedWrite } from '../outbox/delivery'
import type { WriteRecord } from '../outbox/records'
import { covers, ORIGIN, pointOf } from '../protocol/delta'
import type { Point } from '../protocol/delta'
import type { Host } from '../support/host'
import type { StoreTransaction } from './adapter'
import { HEAD, newHead, readHead, seal, under } from './format'
import type { Head } from './format'
import type { PageReader } from './pages'
import { precedesRetirement, readRows, writeRows } from './row-table'
import type { RowRequest } from './row-table'
import { WriteMerge } from './write-merge'
import type { WriteNews, WriteOffer } from './write-merge'

export interface Request {
  /** Throws if the store is not this tab's to use, and otherwise may name its user in the head. */
  claim(head: Head, isNew: boolean): void
  rows: RowRequest
  writes: WriteOffer
  /** Confirmed writes that the tab no longer needs the store to keep. */
  retiring: TrackedWrite[]
  /** The store has no room for rows. */
  full: boolean
  /** It has no room even for a new head. */
  readOnly: boolean
}

export interface Outcome {
  head: Head
  /** Other tabs have something to read. */
  changed: boolean
  headWasDamaged: boolean
  news: WriteNews
  pages: PageReader | undefined
}

/** While the clock is set back, each new reading is numbered up to a millisecond after the last that its tab knows. */
const UNHEARD_READINGS_MS = 10

/** A time that is later than every reading so far, also those that this tab has not heard of. */
function timeAfter({ retiredAt }: Head, { lineage }: Point, now: number): number {
  const latest = Math.max(Math.floor(lineage / 1000), retiredAt?.time ?? 0)
  return latest > now ? latest + UNHEARD_READINGS_MS : now
}

/**
 * The writes that may leave now, which moves `head.retiredAt`. One leaves only with stored rows that show it, or when no
 * rows can be stored at all. Otherwise the next start would show neither the write nor its result.
 */
function dueToRetire(head: Head, { retiring, full }: Request, now: number): WriteRecord[] {
  const before = { ...head }
  return retiring.flatMap(({ write, delivery: { confirmed } }) => {
    if (!confirmed || !(head.rows ? covers(head.rows.mark, confirmed) : full)) return []
    const mark = head.rows?.mark ?? { ...ORIGIN, complete: true, ...confirmed }
    if (head.rows || !precedesRetirement(head, mark))
      head.retiredAt = { ...pointOf(mark), time: timeAfter(before, mark, now) }
    return write
  })
}

/** The one transaction between a tab and its store: it writes what the tab has, and reads what it lacks. */
export async function exchange(tx: StoreTransaction, request: Request, host: Host): Promise<Outcome> {
  const { readOnly } = request
  const stored = await readHead(tx)
  const head = stored.head ?? newHead(host.id())
  request.claim(head, stored.text === undefined)
  if (!stored.head) for (const prefix of ['run/', 'page/', 'log/', 'journal/']) tx.delete(...under(prefix))

  await writeRows(tx, head, request.rows, host.now())
  const writes = new WriteMerge(tx, head, request.writes)
  await writes.take(!readOnly)
  await writes.retire(dueToRetire(head, request, host.now()))
  const news = await writes.commit(host.now())
  const text = seal(head)
  const changed = text !== stored.text && !readOnly
  if (changed) tx.put(HEAD, text)

  const pages = await readRows(tx, head.rows, request.rows)
  return { head, changed, headWasDamaged: !stored.head && stored.text !== undefined, news, pages }
}
