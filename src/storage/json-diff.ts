// The difference between two JSON values, for storing a write that is much like the one before it.
import { isObject, jsonEqual, setField } from '../protocol/json'
import type { Fields } from '../protocol/json'

/**
 * `[]` removes a field, and `[value]` replaces it. `[start, end, middle]` keeps that many items or code units at either
 * end of a list or a text, and puts `middle` between them. An object has a diff for each field or index that changed.
 */
export type JsonDiff = [] | [unknown] | [number, number, string | unknown[]] | { [name: string]: JsonDiff }

function spliceOf(base: string | unknown[], value: string | unknown[]): JsonDiff {
  const shorter = Math.min(base.length, value.length)
  const isSame = (a: unknown, b: unknown): boolean => a === b || jsonEqual(a, b)
  let [start, end] = [0, 0]
  while (start < shorter && isSame(base[start], value[start])) start++
  while (start + end < shorter && isSame(base[base.length - 1 - end], value[value.length - 1 - end])) end++
  return start + end ? [start, end, value.slice(start, value.length - end)] : [value]
}

export function diffJson(base: unknown, value: unknown): JsonDiff {
  if (value === undefined) return []
  if (typeof base === 'string' && typeof value === 'string') return spliceOf(base, value)
  const areLists = Array.isArray(base) && Array.isArray(value)
  if (areLists && base.length !== value.length) return spliceOf(base, value)
  if (!areLists && !(isObject(base) && isObject(value))) return [value]
  const [before, after] = [base, value].map((holder) => new Map(Object.entries(holder as Fields)))
  const changed = [...new Set([...(before?.keys() ?? []), ...(after?.keys() ?? [])])].flatMap((name) => {
    const [old, field] = [before?.get(name), after?.get(name)]
    return jsonEqual(old, field) ? [] : [[name, diffJson(old, field)] as const]
  })
  return Object.fromEntries(changed)
}

/** The result shares its unchanged parts with `base`. */
export function applyDiff(base: unknown, diff: JsonDiff): unknown {
  if (!Array.isArray(diff)) {
    const value = (Array.isArray(base) ? [...(base as unknown[])] : { ...(base as Fields) }) as Fields
    for (const [name, part] of Object.entries(diff)) {
      setField(value, name, applyDiff(Object.hasOwn(value, name) ? value[name] : undefined, part))
    }
    return value
  }
  if (diff.length !== 3) return diff[0]
  const [start, end, middle] = diff
  const whole = base as string | unknown[]
  const [head, tail] = [whole.slice(0, start), whole.slice(whole.length - end)]
  return typeof middle === 'string'
    ? `${head as string}${middle}${tail as string}`
    : [...head, ...middle, ...tail]
}
