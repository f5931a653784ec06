// Patches between releases. The stream keeps a row in the form in which it was written, and `migrate` runs on reading.
import { getOrAdd } from '../support/maps'
import type { Model } from './definition'
import { isRelative } from './edits'
import { jsonEqual, kindOf, otherThan, valueAt, withValueAt } from './json'
import type { Fields } from './json'
import { oldNamesOf } from './old-names'
import { applyPatches, diff, diffFields, hasHolder, unlessChanged, withHolders } from './patches'
import type { Patch } from './patches'
import { runMigrate } from './rows'
import type { Checked } from './rows'

const migrations = new WeakMap<Model, WeakMap<Fields, Checked>>()

/**
 * As `runMigrate`, but it runs once for each row, whose callers share the result. A row that is in today's form comes
 * back as that very object, so that comparing it with its edited versions stays short.
 */
export function migrated(model: Model, row: Fields): Checked {
  if (!model.migrate) return { value: row }
  const results = getOrAdd(migrations, model, () => new WeakMap())
  return getOrAdd(results, row, () => {
    const result = runMigrate(model, row)
    return !result.issues && jsonEqual(result.value, row) ? { value: row } : result
  })
}

/** A wire row in today's form. One that `migrate` throws on stays as it is, and is reported where it is read. */
export function upgrade(model: Model, row: Fields): Fields {
  const result = migrated(model, row)
  return result.issues ? row : result.value
}

/** A row that is written whole, with its counters and sets also under their old names. */
export function withOldNames(model: Model, row: Fields): Fields {
  if (!model.migrate) return row
  const current = upgrade(model, row)
  const copies = Object.entries(current).flatMap(([field, value]) =>
    oldNamesOf(model, field, current).map((name) => [name, value] as const),
  )
  const both = { ...row, ...Object.fromEntries(copies) }
  return copies.length && jsonEqual(upgrade(model, both), current) ? both : row
}

/**
 * A patch that merges, as one to a counter or inside an object does, again under the name that its field had. The old
 * field can then stay, and an older release's edits of it go on merging with ours.
 */
function underOldName(model: Model, row: Fields, current: Fields, patch: Patch): Patch[] {
  if (!isRelative(patch) && patch.path.length === 1) return []
  const expected = upgrade(model, applyPatches(current, [patch]))
  return Object.keys(row)
    .filter((name) => !Object.hasOwn(current, name))
    .map((name) => ({ ...patch, path: [name, ...patch.path.slice(1)] }))
    .filter((moved) => jsonEqual(upgrade(model, applyPatches(row, [moved])), expected))
}

/**
 * What must go ahead of patches to the upgraded row, so that they have their effect on `row` as the stream has it.
 *
 * Only the user's own changes should travel, since the rest of the upgrade would undo a peer's edits. That leaves a
 * mix of forms on the stream, which `migrate` may not read as the user left it, say because the old field wins over the
 * new one. So this starts from the whole upgrade, and drops each step that the result does not need. A step that
 * is left gives way to a peer's change of its field, unless it removes an old field that would hide the user's edit.
 */
function neededUpgrades(model: Model, row: Fields, patches: Patch[]): Patch[] {
  const current = upgrade(model, row)
  if (jsonEqual(current, row)) return []
  const target = applyPatches(current, patches)
  const expected = upgrade(model, target)
  const holders = withHolders(row, patches, target).slice(0, -patches.length)
  const suffices = (steps: Patch[]): boolean =>
    jsonEqual(upgrade(model, applyPatches(row, [...holders, ...steps, ...patches])), expected)
  if (suffices([])) return holders

  const moved = patches.flatMap((patch) => underOldName(model, row, current, patch))
  const whole = diff(row, current).map((step) => (step.op === 'remove' ? step : unlessChanged(step, row)))
  let steps = [...moved, ...whole]
  for (const step of [...whole, ...moved]) {
    const fewer = steps.filter((other) => other !== step)
    if (suffices(fewer)) steps = fewer
  }
  return [...holders, ...steps]
}

/** What must go ahead of these patches. A counter or a set that lacks an old name gets it, for an older release to edit. */
export function upgradesFor(model: Model, row: Fields, patches: Patch[]): Patch[] {
  if (!model.migrate || !patches.length) return []
  const needed = neededUpgrades(model, row, patches)
  const copies = patches.filter(isRelative).flatMap((patch) =>
    oldNamesOf(model, patch.path[0] as string, upgrade(model, row))
      .filter((name) => !Object.hasOwn(row, name))
      .map((name) => ({ ...patch, path: [name] })),
  )
  const resultOf = (steps: Patch[]): Fields => upgrade(model, applyPatches(row, [...steps, ...patches]))
  const both = [...needed, ...copies]
  return copies.length && jsonEqual(resultOf(both), resultOf(needed)) ? both : needed
}

/** Of the upgrades that a write was made with, those that `row` still needs and only a newer release can work out. */
export function foreignUpgrades(model: Model, row: Fields, upgrades: readonly Patch[] = []): Patch[] {
  const current = upgrades.length ? upgrade(model, row) : row
  return upgrades.filter(({ path, ifMissing, ifEqual }) => {
    const held = valueAt(row, path)
    const isNeeded = ifEqual === undefined ? (held === undefined) === !!ifMissing : jsonEqual(held, ifEqual)
    return isNeeded && jsonEqual(held, valueAt(current, path))
  })
}

/** `written` with the fields of an older form as the newest row has them, since one new field may be made of several. */
function refreshed(written: Fields, current: Fields, patches: Patch[], row: Fields): Fields {
  const isOld = (name = ''): boolean =>
    !Object.hasOwn(current, name) && kindOf(valueAt(row, [name])) === kindOf(valueAt(written, [name]))
  const newest = Object.entries(row).filter(([name]) => isOld(name))
  return applyPatches(
    { ...written, ...Object.fromEntries(newest) },
    patches.filter(({ path }) => isOld(path[0])),
  )
}

const reversed = ({ op, path, add, include = [], exclude = [] }: Patch): Patch =>
  add === undefined ? { op, path, include: exclude, exclude: include } : { op, path, add: -add }

/** The patches to today's fields that are made from the field of `patch`: those that change when that one does. */
function dependents(model: Model, written: Fields, patch: Patch, row: Fields): Patch[] {
  const current = upgrade(model, written)
  if (isRelative(patch)) {
    // The value before such a patch is known, so a converted counter or set still merges.
    return diffFields(model, upgrade(model, applyPatches(written, [reversed(patch)])), current)
  }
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
  // An undo empties an object before it removes it, so `written` itself may lack a patch's holder.
  const carried = patches.filter(
    (patch) => isCurrent(patch) && (hasHolder(current, patch) || !hasHolder(written, patch)),
  )
  const basis = refreshed(written, current, patches, row)
  for (const patch of patches) {
    if ((isCurrent(patch) && patch.op !== 'remove') || !hasHolder(written, patch)) continue
    let found = dependents(model, basis, patch, row)
    if (!found.length && patch.op !== 'remove') {
      const without = (name: string): Fields => withValueAt(basis, [name], undefined) as Fields
      const others = Object.keys(basis).filter((name) => name !== patch.path[0])
      found = others.flatMap((name) => dependents(model, without(name), patch, row))
    }
    for (const dependent of found) {
      const { path, value } = dependent
      if (carried.some((other) => jsonEqual(other.path, path))) continue
      const isMoved = isRelative(patch) && jsonEqual(value, valueAt(basis, patch.path))
      carried.push(isMoved ? { ...patch, path, value } : dependent)
    }
  }
  return withHolders(upgrade(model, row), carried, current).filter(
    (patch) => carried.includes(patch) || valueAt(written, patch.path) === undefined,
  )
}
