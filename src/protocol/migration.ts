// Patches between releases. The stream keeps a row in the form in which it was written, and `migrate` runs on reading.
import type { Model } from './definition'
import { isRelative } from './edits'
import { jsonEqual, otherThan, valueAt, withValueAt } from './json'
import type { Fields } from './json'
import { applyPatches, diff, hasHolder, startsWith, withHolders } from './patches'
import type { Patch } from './patches'
import { runMigrate } from './rows'

/** A wire row in today's form. One that `migrate` throws on stays as it is, and is reported where it is read. */
export function upgrade(model: Model, row: Fields): Fields {
  if (!model.migrate) return row
  const result = runMigrate(model, row)
  return result.issues ? row : result.value
}

/**
 * Turns patches to the upgraded row into patches to `row` as the stream has it.
 *
 * Only the user's own changes should travel, since the rest of the upgrade would undo a peer's edits. That leaves a
 * mix of forms on the stream. Where `migrate` would not read the mix as the user left it, say because the old field
 * wins over the new one, the smallest part of the upgrade that mends this goes along, and yields to a peer's.
 */
export function toStreamForm(model: Model, row: Fields, patches: Patch[]): Patch[] {
  const current = upgrade(model, row)
  if (jsonEqual(current, row)) return patches
  const target = applyPatches(current, patches)
  const expected = upgrade(model, target)
  const own = withHolders(row, patches, target)
  const suffices = (extra: Patch[]): boolean =>
    jsonEqual(upgrade(model, applyPatches(row, [...own, ...extra])), expected)
  if (suffices([])) return own

  const whole = diff(row, target)
  let extra = whole
    .filter(({ path }) => !own.some((patch) => startsWith(path, patch.path) || startsWith(patch.path, path)))
    .map((patch): Patch => (patch.op === 'add' ? { ...patch, ifMissing: true } : patch))
  if (!suffices(extra)) return whole
  for (const patch of extra) {
    const fewer = extra.filter((other) => other !== patch)
    if (suffices(fewer)) extra = fewer
  }
  return [...own, ...extra]
}

/** The patches to today's fields that are made from the field of `patch`: those that change when that one does. */
function dependents(model: Model, written: Fields, patch: Patch, row: Fields): Patch[] {
  const current = upgrade(model, written)
  const others =
    patch.op === 'add' ? [undefined] : [valueAt(row, patch.path), otherThan(patch.value), undefined]
  for (const [index, other] of others.entries()) {
    if (other === undefined && index < others.length - 1) continue
    const result = runMigrate(model, withValueAt(written, patch.path, other) as Fields)
    const found = result.issues ? [] : diff(result.value, current)
    if (found.length) return found
  }
  return []
}

/**
 * Turns the patches of a write, perhaps an older release's, into patches to the upgraded row. `written` is the row as
 * the writer left it, and `row` is the newest one.
 *
 * `migrate` knows only whole rows. So where it moves or converts a patched field, it is run again with another value
 * there, and the fields that then differ are the ones to patch. If `written` is itself a mix of forms, a newer field
 * can hide the patched one, so each field is taken away in turn until the patch shows.
 */
export function carryOver(model: Model, written: Fields, patches: Patch[], row: Fields): Patch[] {
  if (!model.migrate) return patches
  const current = upgrade(model, written)
  const isCurrent = ({ path }: Patch): boolean => jsonEqual(valueAt(current, path), valueAt(written, path))
  const carried = patches.filter((patch) => isCurrent(patch) && hasHolder(current, patch))
  for (const patch of patches) {
    if ((isCurrent(patch) && patch.op !== 'remove') || !hasHolder(written, patch)) continue
    let found = dependents(model, written, patch, row)
    if (!found.length && patch.op !== 'remove') {
      const without = (name: string): Fields => withValueAt(written, [name], undefined) as Fields
      const others = Object.keys(written).filter((name) => name !== patch.path[0])
      found = others.flatMap((name) => dependents(model, without(name), patch, row))
    }
    for (const { op, path, value } of found) {
      if (carried.some((other) => jsonEqual(other.path, path))) continue
      const isMoved = isRelative(patch) && jsonEqual(value, patch.value)
      carried.push(isMoved ? { ...patch, path } : { op, path, value })
    }
  }
  return withHolders(upgrade(model, row), carried, current).filter(
    (patch) => carried.includes(patch) || valueAt(written, patch.path) === undefined,
  )
}
