// The exact difference between two rows, as a handler stores and sends it. Unlike a write's `edits`, which merge with
// whatever row they meet, a patch fits only the row that it was made from. docs/wire-format.md is the reference.
import { isObject, valueAt, withValueAt } from './json'
import type { Fields } from './json'

export type Sequence = string | unknown[]

export type PatchStep =
  | [path: string[]]
  | [path: string[], value: unknown]
  | [path: string[], at: number, removed: number, inserted: Sequence]

/** Each step removes a field, sets it, or splices its text or list. */
export type RowPatch = PatchStep[]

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
