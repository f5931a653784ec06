import type { Model } from '../protocol/definition'
import { idealIndex } from './plan'
import type { RowQuery } from './plan'

declare const process: { env: { NODE_ENV?: string } }

/** Bundlers replace the variable. Where none has, and there is no `process`, the code is not a production build. */
function isDevelopment(): boolean {
  try {
    return process.env.NODE_ENV !== 'production'
  } catch {
    return true
  }
}

const advised = new WeakMap<Model, Set<string>>()

/** In development, says once which index a query lacks. One that serves its equalities, or else its order, will do. */
export function adviseOnIndex(model: Model, query: RowQuery): void {
  const ideal = idealIndex(query)
  const serves = (fields: readonly string[]): boolean => {
    const open = fields.find((field) => !query.equal.has(field))
    return query.order?.field
      ? open === query.order.field
      : open !== fields[0] || query.bounds.some(({ field }) => field === open)
  }
  if (!isDevelopment() || !ideal.length || model.indexes.some(serves)) return
  const index = `[${ideal.map((field) => `'${field}'`).join(', ')}]`
  const known = advised.get(model) ?? new Set()
  if (known.has(index)) return
  advised.set(model, known.add(index))
  console.warn(
    `[streamdb] No index serves a query on ${model.name}, so it scans stored rows. Add ${index} to its indexes.`,
  )
}
