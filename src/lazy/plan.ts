// Which parts of which index hold the rows of a query. A plan may read too much, since each row is tested afterwards.
import type { Fields } from '../protocol/json'
import { encodeValue, NOTHING, OTHER, pastValues, TEXT } from './index-keys'
import type { Index } from './index-keys'
import type { Range } from './lists'

export interface Bound {
  field: string
  test: 'gt' | 'gte' | 'lt' | 'lte'
  value: unknown
}

/** The first term of a query's order. */
export interface Order {
  /** Unset if it is not a plain field. */
  field: string | undefined
  descending: boolean
  nullsFirst: boolean
  /** Text is in the order of its code units, as in an index, and not in that of a locale. */
  lexical: boolean
  /** It has met values that cannot be put in order, so the query needs all its rows. */
  isMixed: boolean
  compare(a: Fields, b: Fields): number
}

export interface RowQuery {
  matches(row: Fields, key: string): boolean
  /** Every row that matches has one of these values in each of these fields, and is within the bounds. */
  equal: Map<string, unknown[]>
  bounds: Bound[]
  order?: Order
}

export interface IndexRange extends Range {
  /** Set if the range is in the query's order. Keys tie in that order if this many of their first values agree. */
  orderedBy?: number
  /** Its rows come after all others, so they are needed only if those are too few. */
  isLast?: boolean
}

/** More ranges than this, from lists of values in several fields, and the later fields are left to the test. */
const MOST_RANGES = 10_000

function equalPrefixes({ fields }: Index, { equal }: RowQuery): [prefixes: string[], fieldCount: number] {
  let prefixes = ['']
  let count = 0
  for (const field of fields) {
    const values = equal.has(field) && [...new Set(equal.get(field)?.map(encodeValue))]
    if (!values || (count && prefixes.length * values.length > MOST_RANGES)) break
    prefixes = prefixes.flatMap((prefix) => values.map((value) => prefix + value))
    count++
  }
  return [prefixes, count]
}

/** The indexes that narrow or order a query, the most useful first. */
export function usefulIndexes(indexes: readonly Index[], query: RowQuery): Index[] {
  const worth = ({ fields }: Index): number => {
    const open = fields.findIndex((field) => !query.equal.has(field))
    if (open < 0) return fields.length * 4
    const isBounded = query.bounds.some(({ field }) => field === fields[open])
    return open * 4 + (query.order?.field === fields[open] ? 2 : 0) + Number(isBounded)
  }
  return indexes.filter(worth).sort((a, b) => worth(b) - worth(a))
}

/** The fields of the index that would serve a query best. */
export function idealIndex({ equal, bounds, order }: RowQuery): string[] {
  return [...new Set([...equal.keys(), order?.field ?? bounds[0]?.field ?? []].flat())].filter(
    (field) => field[0] !== '$',
  )
}

/**
 * The ranges to read. `kinds` says which kinds of value each field of the index has: JavaScript compares a number
 * with a text in ways that no index can follow, so a field with several kinds neither bounds nor orders.
 * Rows up to `known`, in the query's order, need not be read.
 */
export function rangesOf(index: Index, kinds: string[], query: RowQuery, known?: Fields): IndexRange[] {
  const [prefixes, count] = equalPrefixes(index, query)
  const [field, present = ''] = [index.fields[count], kinds[count]]
  const kind = present.replace(NOTHING, '')
  const everything = (prefix: string): IndexRange => ({ from: prefix, to: pastValues(prefix) })
  if (field === undefined || kind.length !== 1 || kind === OTHER) return prefixes.map(everything)

  const order =
    query.order?.field === field && (kind !== TEXT || query.order.lexical) ? query.order : undefined
  const bounds = query.bounds.filter((bound) => bound.field === field)
  const hasNulls = present !== kind && !bounds.length
  if (order && known) bounds.push({ field, test: order.descending ? 'lt' : 'gt', value: known[field] })
  let from = kind
  let to: string | undefined
  for (const { test, value } of bounds) {
    const encoded = encodeValue(value)
    if (encoded[0] !== kind) continue
    const edge = test === 'gt' || test === 'lte' ? pastValues(encoded) : encoded
    if (test[0] === 'g') from = edge > from ? edge : from
    else to = to !== undefined && to < edge ? to : edge
  }
  return prefixes.flatMap((prefix): IndexRange | IndexRange[] => {
    const values = {
      from: prefix + from,
      to: to ? prefix + to : pastValues(prefix),
      orderedBy: order && count + 1,
    }
    if (!hasNulls) return values
    const nulls = everything(prefix + encodeValue(null))
    return order?.nullsFirst ? [nulls, values] : [values, { ...nulls, isLast: !!order }]
  })
}
