// The difference between two JSON values, for storing a write that is much like the one before it.
import { isObject, jsonEqual, setField, valueAt } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { spliceOf } from '../protocol/row-diff'
import { spliced } from '../protocol/row-patch'
import type { Sequence } from '../protocol/row-patch'

/**
 * `[]` removes a field, `[value]` replaces it, and `[at, removed, inserted]` splices a text or a list. An object has a diff
 * for each field or index that changed. A row's patch would not do, since that never looks inside a list's items.
 */
export type JsonDiff = [] | [unknown] | [number, number, Sequence] | { [name: string]: JsonDiff }

export function diffJson(base: unknown, value: unknown): JsonDiff {
  if (value === undefined) return []
  if (typeof base === 'string' && typeof value === 'string') return spliceOf(base, value)
  const areLists = Array.isArray(base) && Array.isArray(value)
  if (areLists && base.length !== value.length) return spliceOf(base, value)
  if (!areLists && !(isObject(base) && isObject(value))) return [value]
  const changed = Object.keys({ ...(base as Fields), ...(value as Fields) }).flatMap((name) => {
    const [old, field] = [valueAt(base, [name]), valueAt(value, [name])]
    return jsonEqual(old, field) ? [] : [[name, diffJson(old, field)] as const]
  })
  return Object.fromEntries(changed)
}

/** The result shares its unchanged parts with `base`. */
export function applyDiff(base: unknown, diff: JsonDiff): unknown {
  if (Array.isArray(diff)) return diff.length === 3 ? spliced(base, diff) : diff[0]
  const value = (Array.isArray(base) ? [...(base as unknown[])] : { ...(base as Fields) }) as Fields
  for (const [name, part] of Object.entries(diff))
    setField(value, name, applyDiff(valueAt(base, [name]), part))
  return value
}
