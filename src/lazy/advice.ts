import type { Model } from '../protocol/definition'
import { advise } from '../support/advise'
import { idealIndex } from './plan'
import type { RowQuery } from './plan'

/** Says which index a query lacks. One that serves its equalities, or else its order, will do. */
export function adviseOnIndex(model: Model, query: RowQuery): void {
  const ideal = idealIndex(query)
  const serves = (fields: readonly string[]): boolean => {
    const open = fields.find((field) => !query.equal.has(field))
    return query.order?.field
      ? open === query.order.field
      : open !== fields[0] || query.bounds.some(({ field }) => field === open)
  }
  if (!ideal.length || model.indexes.some(serves)) return
  const index = `[${ideal.map((field) => `'${field}'`).join(', ')}]`
  advise(
    model,
    `No index serves a query on ${model.name}, so it scans stored rows. Add ${index} to its indexes.`,
  )
}
