// The exact difference between two rows, as a handler stores and sends it. Unlike a write's `edits`, which merge with
// whatever row they meet, a patch fits only the row that it was made from. docs/wire-format.md is the reference.
import { isObject, jsonEqual, valueAt, withValueAt } from './json'
import type { Fields } from './json'

type Sequence = string | unknown[]

export type PatchStep =
  | [path: string[]]
  | [path: string[], value: unknown]
  | [path: string[], at: number, removed: number, inserted: Sequence]

/** Each step removes a field, sets it, or splices its text or list. */
export type RowPatch = PatchStep[]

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

/** Nothing if the splice does not fit `held`. */
export function spliced(held: unknown, [at, removed, inserted]: readonly unknown[]): Sequence | undefined {
  const isText = typeof held === 'string' && typeof inserted === 'string'
  if (!isText && !(Array.isArray(held) && Array.isArray(inserted))) return undefined
  const [items, start, count] = [held as string, at as number, removed as number]
  const isInside =
    [start, count].every((n) => Number.isSafeInteger(n) && n >= 0) && start + count <= items.length
  return isInside ? items.slice(0, start).concat(inserted as string, items.slice(start + count)) : undefined
}

/** A patched copy of `row`, or nothing if the patch is malformed or was made from another row. */
export function patchRow(row: Fields | undefined, patch: readonly unknown[]): Fields | undefined {
  for (const step of patch) {
    const [path, ...change] = Array.isArray(step) ? (step as unknown[]) : []
    if (!Array.isArray(path) || !path.length || !path.every((name) => typeof name === 'string'))
      return undefined
    if (!isObject(valueAt(row, path.slice(0, -1)))) return undefined
    const value = change.length > 1 ? spliced(valueAt(row, path), change) : change[0]
    if (change.length && value === undefined) return undefined
    row = withValueAt(row, path, value) as Fields
  }
  return row
}
