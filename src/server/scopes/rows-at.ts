import type { RowSource } from '../../protocol/draft'
import { rowId } from '../changes'
import { stepsByRow, undone } from '../news'
import type { StreamState } from '../state'
import type { ScopeIndex } from './scope-index'

/**
 * The rows that `access.user` would have read at position `from`, as far as they are known: later inserts are left out,
 * and recent updates and deletes are taken back.
 */
export function rowsAt({ rows, recent }: StreamState, index: ScopeIndex, from: number): RowSource {
  const { types } = index.rules.lookups
  const changes = (recent.since(from) ?? []).filter(({ row }) => row && types.has(row.type))
  const steps = stepsByRow(changes)
  const deleted = index.deletedSince(from)
  const others = [...changes.flatMap(({ row }) => row ?? []), ...deleted.values()]
  return {
    value({ type }, key) {
      const id = rowId({ type, key })
      const row = deleted.get(id) ?? rows.get(type, key)
      if (!row?.value || row.firstSeq >= from) return undefined
      const own = steps.get(id) ?? []
      const end = own.findIndex(({ operation }) => operation === 'delete')
      return undone(end < 0 ? own : own.slice(0, end), row.value)
    },
    candidates: (model, where) =>
      rows.indexes.candidates(
        model,
        where,
        others.flatMap(({ type, key }) => (type === model.type ? key : [])),
      ),
  }
}
