import { compileSingleRowExpression, toBooleanPredicate } from '@tanstack/db'
import type { IR } from '@tanstack/db'
import type { Fields } from '../protocol/json'
import { getOrAdd } from '../support/maps'
import type { KeyedRow, Matcher, RowSource } from './source'
import { conjuncts } from './where'
import type { Where } from './where'

const readsVirtualField = (where: IR.BasicExpression): boolean =>
  where.type === 'func'
    ? where.args.some(readsVirtualField)
    : where.type === 'ref' && where.path[0]?.[0] === '$'

/** Tests a row as TanStack will once it holds it, with the `$` fields that it adds. */
export function toMatcher(where: Where, $collectionId: string): Matcher {
  if (!where) return () => true
  const evaluate = compileSingleRowExpression(where)
  const isVirtual = readsVirtualField(where)
  return (row, $key) => {
    const $synced = !row.$hasPendingWrites
    const seen = isVirtual
      ? { $origin: 'remote', ...row, $synced, $hasPendingWrites: !$synced, $key, $collectionId }
      : row
    try {
      return toBooleanPredicate(evaluate(seen) as boolean | null)
    } catch {
      return false
    }
  }
}

/** Values that TanStack holds equal share a bucket. */
const bucketOf = (value: unknown): unknown =>
  value instanceof Date ? value.getTime() : typeof value === 'object' ? null : value

/** The keys of all rows, by the value of one field. */
class Lookup {
  readonly keys = new Map<unknown, Set<string>>()
  readonly #buckets = new Map<string, unknown>()
  readonly #field: string

  constructor(field: string) {
    this.#field = field
  }

  put(key: string, row: Fields | undefined): void {
    const old = this.#buckets.get(key)
    const keys = this.keys.get(old)
    if (keys?.delete(key) && !keys.size) this.keys.delete(old)
    if (!row) return void this.#buckets.delete(key)
    const bucket = bucketOf(row[this.#field])
    this.#buckets.set(key, bucket)
    getOrAdd(this.keys, bucket, () => new Set<string>()).add(key)
  }
}

/** Finds the rows that match a filter. A join asks again whenever its other side changes, so that takes no scan. */
export class Finder {
  readonly lookups = new Map<string, Lookup>()
  readonly #source: RowSource
  readonly #isKey: (field: string) => boolean

  constructor(source: RowSource, isKey: (field: string) => boolean) {
    this.#source = source
    this.#isKey = isKey
  }

  find(where: Where, matches: Matcher): KeyedRow[] {
    const found: KeyedRow[] = []
    const visit = (row: Fields | undefined, key: string): void => {
      if (row && matches(row, key)) found.push([key, row])
    }
    const keys = this.#candidates(where)
    if (keys) for (const key of keys) visit(this.#source.row(key), key)
    else this.#source.forEachRow(visit)
    return found
  }

  #candidates(where: Where): string[] | undefined {
    for (const { name, args } of conjuncts(where).reverse()) {
      const [ref, given] = args
      if (ref?.type !== 'ref' || ref.path.length !== 1 || given?.type !== 'val') continue
      const [field = ''] = ref.path
      const buckets = [given.value].flat().map(bucketOf)
      if (this.#isKey(field) && (name === 'in' || name === 'eq')) return buckets.map(String)
      if (name !== 'in' || readsVirtualField(ref)) continue
      const { keys } = getOrAdd(this.lookups, field, () => {
        const lookup = new Lookup(field)
        this.#source.forEachRow((row, key) => lookup.put(key, row))
        return lookup
      })
      return buckets.flatMap((bucket) => [...(keys.get(bucket) ?? [])])
    }
    return undefined
  }
}
