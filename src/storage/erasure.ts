// A delete is only one more record over the row's text. But a handler also deletes the rows that a user may no longer see,
// so there the text must go too. The head notes that a row was deleted, and the tab that reads the stream rewrites the
// checkpoint a little later. The wait grows with the store, which keeps the rewriting to a small share of the time.
import type { Delta, Mark } from '../protocol/delta'
import type { StoredRows } from './format'

const SHORTEST_WAIT_MS = 1000
const BYTES_A_MS = 100

export function hasDeletes({ tables }: Delta): boolean {
  for (const table of tables.values()) for (const { value } of table.values()) if (!value) return true
  return false
}

export function noteDeletes(rows: StoredRows | undefined, { lineage, position }: Mark, now: number): void {
  if (rows?.mark.lineage !== lineage) return
  const { deleted = { time: now, position } } = rows
  rows.deleted = { time: deleted.time, position: Math.max(deleted.position, position) }
}

/** The position that a rewrite must reach, once one is due. A clock that was set back does not put it off. */
export function dueErasure({ deleted, base }: StoredRows, now: number): number | undefined {
  const isDue = deleted && Math.abs(now - deleted.time) >= SHORTEST_WAIT_MS + base.bytes / BYTES_A_MS
  return isDue ? deleted.position : undefined
}

/** The checkpoint has been written anew, with none of the rows that were deleted up to `position`. */
export function noteErasure(rows: StoredRows, position: number, now: number): void {
  const { deleted } = rows
  rows.deleted = deleted && deleted.position > position ? { ...deleted, time: now } : undefined
}
