import type { RowSource } from '../../protocol/draft'
import { rowId } from '../changes'
import { stepsByRow, undone } from '../news'
import type { StreamState } from '../state'

/**
 * The rows at position `from`, as far as they are known: later inserts are left out, and recent updates taken back. What
 * has been deleted is missing.
 */
export function rowsAt({ rows, recent }: StreamState, from: number): RowSource {
  const changes = recent.since(from) ?? []
  const steps = stepsByRow(changes)
  return {
    value({ type }, key) {
      const row = rows.get(type, key)
      if (!row?.value || row.firstSeq >= from) return undefined
      return undone(steps.get(rowId(row)) ?? [], row.value)
    },
    candidates(model, where) {
      const changed = changes.flatMap(({ row }) => (row?.type === model.type ? row.key : []))
      return rows.indexes.candidates(model, where, changed)
    },
  }
}
