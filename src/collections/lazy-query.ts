import type { IR } from '@tanstack/db'
import type { Bound, RowQuery } from '../lazy/plan'
import { toMatcher } from './matching'
import { RowOrder } from './ordering'
import { conjuncts } from './where'
import type { Where } from './where'

/** What each test becomes when its two sides change places. */
const MIRRORED: Record<string, Bound['test'] | 'eq'> = {
  gt: 'lt',
  gte: 'lte',
  lt: 'gt',
  lte: 'gte',
  eq: 'eq',
}

const fieldOf = (expression: IR.BasicExpression | undefined): string | undefined =>
  expression?.type === 'ref' && expression.path.length === 1 ? expression.path[0] : undefined

/** A test of one field against given values, if that is what the condition is. */
function readTest({ name, args }: IR.Func): { field: string; test: string; value?: unknown } | undefined {
  const [left, right] = args
  const [field, other] = [fieldOf(left), fieldOf(right)]
  if (field && (name === 'isNull' || name === 'isUndefined')) return { field, test: 'eq', value: null }
  if (field && right?.type === 'val') return { field, test: name, value: right.value }
  const test = MIRRORED[name]
  return other && test && left?.type === 'val' ? { field: other, test, value: left.value } : undefined
}

/** The values that a condition allows in one field, if it allows only some. */
function readValues(condition: IR.BasicExpression): [field: string, values: unknown[]] | undefined {
  if (condition.type !== 'func') return undefined
  if (condition.name === 'or') {
    const sides = condition.args.map(readValues)
    const field = sides[0]?.[0]
    return field && sides.every((side) => side?.[0] === field)
      ? [field, sides.flatMap((side) => side?.[1])]
      : undefined
  }
  const { field = '', test, value } = readTest(condition) ?? {}
  return test === 'eq' ? [field, [value]] : test === 'in' && Array.isArray(value) ? [field, value] : undefined
}

/** Takes from a filter and an order what an index could serve. */
export function toRowQuery(
  where: Where,
  order: IR.OrderByClause | undefined,
  collectionId: string,
): RowQuery {
  const query: RowQuery = { matches: toMatcher(where, collectionId), equal: new Map(), bounds: [] }
  for (const condition of conjuncts(where)) {
    const [equality, bound] = [readValues(condition), readTest(condition)]
    if (equality) query.equal.set(...equality)
    else if (bound && bound.test in MIRRORED) query.bounds.push(bound as Bound)
  }
  if (!order) return query
  const { direction, nulls, stringSort } = order.compareOptions
  query.order = Object.assign(new RowOrder(order), {
    field: fieldOf(order.expression),
    descending: direction === 'desc',
    nullsFirst: nulls === 'first',
    lexical: stringSort === 'lexical',
  })
  return query
}
