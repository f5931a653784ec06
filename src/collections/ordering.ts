// The order of a query's `orderBy`. TanStack DB 0.14 does not export its own comparator.
import { compareTemporalValues, compileSingleRowExpression } from '@tanstack/db'
import type { IR } from '@tanstack/db'
import type { Compare } from './ranking'

type Options = IR.OrderByClause['compareOptions']

const isNotANumber = (value: unknown): boolean =>
  Number.isNaN(value instanceof Date ? value.getTime() : value)

const isTemporal = (value: unknown): boolean =>
  Object.prototype.toString.call(value).startsWith('[object Temporal.')

/** Other objects come last and tie, where TanStack orders them by when it first met them. */
function ascending(a: unknown, b: unknown, options: Options): number {
  if (a == null || b == null)
    return (Number(a == null) - Number(b == null)) * (options.nulls === 'first' ? -1 : 1)
  if (isNotANumber(a) || isNotANumber(b)) return Number(isNotANumber(a)) - Number(isNotANumber(b))
  if (typeof a === 'string' && typeof b === 'string') {
    if (options.stringSort === 'custom') return options.compare(a, b)
    if (options.stringSort === 'locale') return a.localeCompare(b, options.locale, options.localeOptions)
  }
  if (typeof a !== 'object' && typeof b !== 'object') return a < b ? -1 : Number(a > b)
  if (a instanceof Date && b instanceof Date) return a.getTime() - b.getTime()
  if (isTemporal(a) && isTemporal(b)) return compareTemporalValues(a, b)
  if (!Array.isArray(a) || !Array.isArray(b))
    return Number(typeof a === 'object') - Number(typeof b === 'object')
  for (let index = 0; index < Math.min(a.length, b.length); index++) {
    const order = ascending(a[index], b[index], options)
    if (order) return order
  }
  return a.length - b.length
}

const isNumeric = (value: unknown): boolean =>
  typeof value === 'number' || typeof value === 'boolean' || typeof value === 'bigint'

/** Compares rows by one order term. The direction does not move the nulls. */
export function compareRows(
  { expression, compareOptions: options }: IR.OrderByClause,
  onMixed?: () => void,
): Compare {
  const valueOf = compileSingleRowExpression(expression)
  return (left, right) => {
    const a: unknown = valueOf(left)
    const b: unknown = valueOf(right)
    if (typeof a === 'string' ? isNumeric(b) : typeof b === 'string' && isNumeric(a)) onMixed?.()
    const isReversed = options.direction === 'desc' && a != null && b != null
    return isReversed ? ascending(b, a, options) : ascending(a, b, options)
  }
}

/**
 * One query's order. Text and numbers have none together: 'a' ties with both 1 and 2, and 9 < '10' < '9'. What TanStack
 * makes of such rows depends on all of them, so once two have met, no window may leave any out.
 */
export class RowOrder {
  isMixed = false
  readonly compare: Compare

  constructor(term: IR.OrderByClause) {
    const compare = compareRows(term, () => (this.isMixed = true))
    this.compare = (a, b) => (this.isMixed ? 0 : compare(a, b))
  }
}
