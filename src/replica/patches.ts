import { isObject, jsonEqual, valueAt, withValueAt } from '../protocol/json'
import type { Fields } from '../protocol/json'

/** One changed field, in immer's patch format. An array is one value. */
export interface Patch {
  op: 'add' | 'replace' | 'remove'
  path: string[]
  value?: unknown
}

export function diff(before: Fields, after: Fields, parent: string[] = []): Patch[] {
  return [...new Set([...Object.keys(before), ...Object.keys(after)])].flatMap((name): Patch[] => {
    const path = [...parent, name]
    const old = valueAt(before, [name])
    const value = valueAt(after, [name])
    if (isObject(old) && isObject(value)) return diff(old, value, path)
    if (jsonEqual(old, value)) return []
    return [
      value === undefined
        ? { op: 'remove', path }
        : { op: old === undefined ? 'add' : 'replace', path, value },
    ]
  })
}

/** The patches whose fields are the same in `now` as in `then`. */
export const whereUnchanged = (patches: readonly Patch[], then: Fields, now: Fields): Patch[] =>
  patches.filter(
    ({ path }) =>
      isObject(valueAt(now, path.slice(0, -1))) && jsonEqual(valueAt(now, path), valueAt(then, path)),
  )

/** Returns nothing if the object that holds a changed field is gone. */
export function applyPatches(base: Fields, patches: readonly Patch[]): Fields | undefined {
  let row = base
  for (const { op, path, value } of patches) {
    if (isObject(valueAt(row, path.slice(0, -1)))) row = withValueAt(row, path, value) as Fields
    else if (op !== 'remove') return undefined
  }
  return row
}
