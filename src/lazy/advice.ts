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

/** Each piece of advice is given once, and only in development. */
function advise(model: Model, text: string): void {
  const given = advised.get(model) ?? new Set()
  if (!isDevelopment() || given.has(text)) return
  advised.set(model, given.add(text))
  console.warn(`[streamdb] ${text}`)
}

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

/** For a request that has neither a filter nor a limit. */
export function adviseOnWholeLoad(model: Model): void {
  advise(
    model,
    `A query loads every row of ${model.name}. A lazy collection needs a where that is not fn.where, or a limit. ` +
      "For a limit, order text with { stringSort: 'lexical' }. To join it, use leftJoin.",
  )
}
