import type { Model } from './definition'
import { applyEdits, isConditional, isRelative, itemsNotIn } from './edits'
import type { FieldEdit } from './events'
import { isObject, jsonEqual, kindOf, valueAt } from './json'
import type { Fields, Path } from './json'

/** One changed field: an edit together with the value that its writer left there. */
export interface Patch extends FieldEdit {
  op: 'add' | 'replace' | 'remove'
}

export const toEdit = ({ op: _op, value, ...edit }: Patch): FieldEdit =>
  edit.ifEqual === undefined ? edit : { ...edit, value }

/** The same patch, for as long as its field is as `row` has it. */
export const unlessChanged = (patch: Patch, row: Fields): Patch =>
  patch.op === 'add' ? { ...patch, ifMissing: true } : { ...patch, ifEqual: valueAt(row, patch.path) }

export const applyPatches = (row: Fields, patches: readonly Patch[]): Fields =>
  applyEdits(row, patches, (patch) => patch.value)

/** The fields in which two rows differ. An array is one value, and an object that they share is not looked into. */
export function diff(before: Fields, after: Fields, parent: string[] = []): Patch[] {
  return [...new Set([...Object.keys(before), ...Object.keys(after)])].flatMap((name): Patch[] => {
    const old = valueAt(before, [name])
    const value = valueAt(after, [name])
    if (old === value) return []
    const path = [...parent, name]
    if (isObject(old) && isObject(value)) return diff(old, value, path)
    if (jsonEqual(old, value)) return []
    if (value === undefined) return [{ op: 'remove', path }]
    return [{ op: old === undefined ? 'add' : 'replace', path, value }]
  })
}

/** A list with no items is left out, unless nothing else would say that this is a set. */
function setEdit(include: unknown[], exclude: unknown[]): Pick<FieldEdit, 'include' | 'exclude'> {
  return { ...((include.length || !exclude.length) && { include }), ...(exclude.length && { exclude }) }
}

/** As `diff`, with a counter's change as its difference, and a set's as the items that came and went. */
export function diffFields({ fields }: Model, before: Fields, after: Fields): Patch[] {
  return diff(before, after).flatMap((patch): Patch[] => {
    const { path, value } = patch
    const kind = path.length === 1 && fields.get(path[0] as string)
    const old = valueAt(before, path)
    if (kind === 'counter' && typeof value === 'number') {
      return [{ ...patch, add: value - (typeof old === 'number' ? old : 0) }]
    }
    if (kind !== 'set' || !Array.isArray(value)) return [patch]
    if (!Array.isArray(old)) return [{ ...patch, include: value }]
    const [include, exclude] = [itemsNotIn(value, old), itemsNotIn(old, value)]
    return include.length || exclude.length ? [{ ...patch, ...setEdit(include, exclude) }] : []
  })
}

export const startsWith = (path: Path, start: Path): boolean => start.every((name, at) => name === path[at])

export const hasHolder = (row: Fields, { path }: FieldEdit): boolean =>
  isObject(valueAt(row, path.slice(0, -1)))

/** The patches that take nobody's change with them: those of counters and sets, and of fields that are still as `then`. */
export const whereUnchanged = (patches: readonly Patch[], then: Fields, now: Fields): Patch[] =>
  patches.filter(
    (patch) =>
      isRelative(patch) ||
      patch.ifMissing ||
      (hasHolder(now, patch) &&
        (patch.ifEqual !== undefined || jsonEqual(valueAt(now, patch.path), valueAt(then, patch.path)))),
  )

/** The same patches, each of which gives way if a peer changes its field from what `row` has. */
export const givingWay = (patches: readonly Patch[], row: Fields): Patch[] =>
  patches.flatMap((patch) => {
    if (isRelative(patch) || isConditional(patch)) return patch
    const held = valueAt(row, patch.path)
    if (held !== undefined) return { ...patch, ifEqual: held }
    return patch.op === 'remove' ? [] : { ...patch, ifMissing: true }
  })

/**
 * Puts a patch before each one whose holder `row` lacks, which makes that object as `after` has it. It leaves alone
 * an object that a peer has made meanwhile, so two users who are each the first to edit it keep both edits.
 */
export function withHolders(row: Fields, patches: readonly Patch[], after: Fields): Patch[] {
  const holders: Patch[] = []
  for (const { path } of patches) {
    const depth = path.findIndex((_, at) => !isObject(valueAt(row, path.slice(0, at))))
    const missing = path.slice(0, depth)
    const value = depth > 0 && valueAt(after, missing)
    if (isObject(value) && ![...holders, ...patches].some((patch) => jsonEqual(patch.path, missing))) {
      holders.push({ op: 'add', path: missing, value, ifMissing: true })
    }
  }
  return [...holders, ...patches]
}

/**
 * A patch that puts an object where there was none, as one that makes the object unless it is there, and one for each of
 * its fields. So two users who each write `(row.prefs ??= {}).x = 1` keep both fields.
 */
export function fieldByField(patch: Patch): Patch[] {
  const { path, value } = patch
  if (!isObject(value)) return [patch]
  return [{ ...patch, value: {}, ifMissing: true }, ...diff({}, value, path).flatMap(fieldByField)]
}

/** A patch that removes a set, or makes it `null`, as one that takes out its items and one that gives way to a peer's. */
export function itemByItem({ fields }: Model, before: Fields, patch: Patch): Patch[] {
  const { path, value } = patch
  const exclude = path.length === 1 && fields.get(path[0] as string) === 'set' && valueAt(before, path)
  if (!Array.isArray(exclude) || Array.isArray(value)) return [patch]
  return [
    { op: 'replace', path, value: [], exclude },
    { ...patch, ifEqual: [] },
  ]
}

/** One patch for two that follow each other on the same field. */
function composePatch(first: Patch, second: Patch): Patch {
  const { op, path, value } = second
  // `first` has removed what was there, so an object that `second` makes is a new one.
  if (!isRelative(second)) return second.ifMissing ? { op, path, value } : second
  if (first.add !== undefined && second.add !== undefined) return { ...second, add: first.add + second.add }
  if (!isRelative(first) || first.add !== undefined || second.add !== undefined) return { op, path, value }
  const { include = [], exclude = [] } = second
  const { include: added = [], exclude: removed = [] } = first
  // An item that came and went again, or the reverse, is no change.
  const included = [...itemsNotIn(added, exclude), ...itemsNotIn(include, removed)]
  const excluded = [...itemsNotIn(removed, include), ...itemsNotIn(exclude, added)]
  return { op, path, value, ...setEdit(included, excluded) }
}

/** The patches that do what `first` and then `second` do. Their number does not grow, however often this is repeated. */
export function composePatches(first: readonly Patch[], second: readonly Patch[]): Patch[] {
  let patches = [...first]
  for (const patch of second) {
    const same = patches.find(({ path }) => jsonEqual(path, patch.path))
    if (same && patch.ifMissing && kindOf(same.value) === kindOf(patch.value)) continue
    if (patch.ifEqual === undefined) patches = patches.filter(({ path }) => !startsWith(path, patch.path))
    patches.push(same && patch.ifEqual === undefined ? composePatch(same, patch) : patch)
  }
  return patches
}
