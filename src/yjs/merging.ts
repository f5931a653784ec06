import * as Y from 'yjs'
import type { Content } from './content'
import { bytesOf, MOST_DOCUMENT_BYTES } from './rows'
import type { UpdateRow } from './rows'
import { fromBase64, joinUpdates, toBase64 } from './updates'

/** When typing rests, a document with this many rows is merged. */
export const MANY_ROWS = 32
/** A handler merges these without waiting for a rest. */
export const TOO_MANY_ROWS = 256
const TIER_RATIO = 8

/** One row in place of several. */
export interface Merge {
  removed: UpdateRow[]
  added: UpdateRow
}

/**
 * Every reader is sent a merged row, so a large document must seldom be rewritten. A merged row stays while it is
 * eight times as large as all smaller rows together. So the rows are never much more than the document's state, and a
 * letter is sent again a bounded number of times for each eightfold growth.
 */
function rowsToMerge(rows: UpdateRow[]): UpdateRow[] {
  let rest = rows.reduce((sum, row) => sum + bytesOf(row), 0)
  const bySize = rows.toSorted((a, b) => bytesOf(b) - bytesOf(a))
  const first = bySize.findIndex((row) => bytesOf(row) < TIER_RATIO * (rest -= bytesOf(row)))
  return first < 0 ? [] : bySize.slice(first)
}

/** Only a merge of all rows drops deleted text, since it is the document's state. It changes `content.rows`. */
export function merge(content: Content, key: string, extent: 'some' | 'all'): Merge | undefined {
  const rows = [...content.rows.values()]
  const removed = extent === 'all' ? rows : rowsToMerge(rows)
  if (!removed.length) return undefined
  const update =
    removed.length === rows.length
      ? Y.encodeStateAsUpdate(content.doc)
      : joinUpdates(removed.map((row) => fromBase64(row.update)))
  const added: UpdateRow = { key, update: toBase64(update), merged: true }
  const isSame = removed.length === 1 && removed[0]?.update === added.update
  if (isSame || bytesOf(added) > MOST_DOCUMENT_BYTES) return undefined
  for (const row of removed) content.rows.delete(row.key)
  content.rows.set(key, added)
  return { removed, added }
}
