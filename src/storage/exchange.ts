import { firstSlot } from '../outbox/records'
import { reaches } from '../protocol/delta'
import type { Mark } from '../protocol/delta'
import type { StoreTransaction } from './adapter'
import { FORMAT, HEAD, readHead, seal, under } from './format'
import type { Head } from './format'
import type { PageReader } from './pages'
import { readRows, writeRows } from './row-exchange'
import type { RowRequest } from './row-exchange'
import { exchangeWrites } from './write-exchange'
import type { WriteNews, WriteRequest } from './write-exchange'

export interface Request {
  /** The id to give the store if it has none. */
  newId(): string
  rows: RowRequest
  writes: WriteRequest
  /** Confirmed writes, each with the place at which its echo had been seen. */
  retired: [id: string, seenAt: Mark][]
  /** The store has no room for rows. */
  full: boolean
}

export interface Outcome {
  head: Head
  /** Other tabs have something to read. */
  changed: boolean
  headWasDamaged: boolean
  retired: string[]
  news: WriteNews
  pages: PageReader | undefined
}

/** A write leaves the store only with rows that show it, or when no rows can be stored at all. */
function mayRetire({ rows }: Head, request: Request, seenAt: Mark): boolean {
  if (!rows) return request.full
  const { lineage, position, complete } = rows.mark
  if (lineage === seenAt.lineage) return position >= seenAt.position
  return lineage > seenAt.lineage && complete && request.rows.canUse(rows.variant)
}

function noteRetirement(head: Head, { lineage, position }: Mark): void {
  const last = head.retiredAt
  const revision = head.revision + 1
  head.retiredAt =
    last?.lineage === lineage
      ? { ...last, position: Math.max(last.position, position), revision }
      : { lineage, position, revision, otherRevision: last?.revision }
}

/** Whether rows at `mark` show every write that was retired between the two heads. */
export const showsRetired = (mark: Mark, seen: Head | undefined, { retiredAt }: Head): boolean =>
  reaches(mark, retiredAt) && (seen?.revision ?? 0) >= (retiredAt?.otherRevision ?? 0)

/** It names the producer at once, so that tabs agree on it even if the store fails before the first send. */
function newHead({ newId, writes }: Request): Head {
  const producer = writes.producer ?? firstSlot(newId())
  return { format: FORMAT, id: newId(), revision: 0, discarded: [], producer }
}

/** The one transaction between a tab and its store: it writes what the tab has, and reads what it lacks. */
export async function exchange(tx: StoreTransaction, request: Request): Promise<Outcome> {
  const stored = await readHead(tx)
  const head = stored.head ?? newHead(request)
  if (!stored.head) for (const prefix of ['run/', 'page/', 'log/', 'journal/']) tx.delete(...under(prefix))

  await writeRows(tx, head, request.rows)
  const retired: string[] = []
  for (const [id, seenAt] of request.retired) {
    if (!mayRetire(head, request, seenAt)) continue
    retired.push(id)
    noteRetirement(head, seenAt)
  }
  const news = await exchangeWrites(tx, head, request.writes, retired)
  const text = seal(head)
  const changed = text !== stored.text
  if (changed) tx.put(HEAD, text)

  const pages = await readRows(tx, head.rows, request.rows)
  return {
    head,
    changed,
    headWasDamaged: !stored.head && stored.text !== undefined,
    retired,
    news,
    pages,
  }
}
