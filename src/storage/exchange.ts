import type { WriteRecord } from '../outbox/records'
import { covers, ORIGIN, pointOf } from '../protocol/delta'
import type { Host } from '../support/host'
import type { StoreTransaction } from './adapter'
import { FORMAT, HEAD, readHead, seal, under } from './format'
import type { Head } from './format'
import type { PageReader } from './pages'
import { precedesRetirement, readRows, writeRows } from './row-exchange'
import type { RowRequest } from './row-exchange'
import { WriteExchange } from './write-exchange'
import type { WriteNews, WriteOffer } from './write-exchange'

export interface Request {
  rows: RowRequest
  writes: WriteOffer
  /** Confirmed writes that the store may let go of. */
  retiring: WriteRecord[]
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

/** A write leaves the store only with rows that show it, or when no rows can be stored at all. */
function retire(writes: WriteExchange, head: Head, { retiring, full }: Request, time: number): void {
  for (const write of retiring) {
    const { stage } = write.delivery
    if (stage.name !== 'confirmed' || !(head.rows ? covers(head.rows.mark, stage.at) : full)) continue
    const mark = head.rows?.mark ?? { ...ORIGIN, complete: true, ...stage.at }
    if (head.rows || !precedesRetirement(head, mark)) head.retiredAt = { ...pointOf(mark), time }
    writes.remove(write)
  }
}

/** The one transaction between a tab and its store: it writes what the tab has, and reads what it lacks. */
export async function exchange(tx: StoreTransaction, request: Request, host: Host): Promise<Outcome> {
  const { readOnly } = request
  const stored = await readHead(tx)
  const head = stored.head ?? { format: FORMAT, id: host.id(), revision: 0, producers: {} }
  if (!stored.head) for (const prefix of ['run/', 'page/', 'log/', 'journal/']) tx.delete(...under(prefix))

  await writeRows(tx, head, request.rows)
  const writes = new WriteExchange(tx, head)
  retire(writes, head, request, host.now())
  if (!readOnly) await writes.takeNotes(request.writes.notes)
  await writes.takeOffer(request.writes)
  writes.finish(request.writes)
  const text = seal(head)
  const changed = text !== stored.text && !readOnly
  if (changed) tx.put(HEAD, text)

  const pages = await readRows(tx, head.rows, request.rows)
  return {
    head,
    changed,
    headWasDamaged: !stored.head && stored.text !== undefined,
    news: writes.news,
    pages,
  }
}
