// Makes the patches that row-patch.ts applies.
import { isObject, jsonEqual } from './json'
import type { Fields } from './json'
import type { PatchStep, RowPatch, Sequence } from './row-patch'

/** A splice that keeps fewer characters than this is no shorter than the whole text. */
const SHORTEST_KEPT_TEXT = 16

/** One splice, which covers all that lies between the common start and the common end. */
export function spliceOf(
  before: Sequence,
  after: Sequence,
): [at: number, removed: number, inserted: Sequence] {
  const shorter = Math.min(before.length, after.length)
  let [start, end] = [0, 0]
  while (start < shorter && jsonEqual(before[start], after[start])) start++
  while (start + end < shorter && jsonEqual(before[before.length - 1 - end], after[after.length - 1 - end]))
    end++
  return [start, before.length - start - end, after.slice(start, after.length - end)]
}

function stepFor(path: string[], before: unknown, after: unknown): PatchStep {
  const isText = typeof before === 'string' && typeof after === 'string'
  if (!isText && !(Array.isArray(before) && Array.isArray(after))) return [path, after]
  const splice = spliceOf(before as Sequence, after as Sequence)
  const kept = (before as Sequence).length - splice[1]
  return kept >= (isText ? SHORTEST_KEPT_TEXT : 1) ? [path, ...splice] : [path, after]
}

export function diffRows(
  before: Fields,
  after: Fields,
  parent: string[] = [],
  patch: RowPatch = [],
): RowPatch {
  for (const name of Object.keys(before)) if (!Object.hasOwn(after, name)) patch.push([[...parent, name]])
  for (const name of Object.keys(after)) {
    const [old, value] = [Object.hasOwn(before, name) ? before[name] : undefined, after[name]]
    if (old === value) continue
    if (isObject(old) && isObject(value)) diffRows(old, value, [...parent, name], patch)
    else if (!jsonEqual(old, value)) patch.push(stepFor([...parent, name], old, value))
  }
  return patch
}
