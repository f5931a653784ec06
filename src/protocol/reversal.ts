// How a write is taken back, on a device or by the sync handler. A counter or a set gives back only the write's own
// change. Any other field, and a row that was inserted or deleted, goes back only if nobody has changed it since.
import type { Model } from './definition'
import { draftOf } from './draft'
import type { RowEdit, RowSource } from './draft'
import { isDrawnDefault } from './draws'
import { itemsNotIn } from './edits'
import { isObject, jsonEqual, valueAt, withValueAt } from './json'
import type { Fields } from './json'
import { upgrade, upgradesFor } from './migration'
import { applyPatches, diff, diffFields, whereUnchanged, withHolders } from './patches'
import type { Patch } from './patches'
import { isReadable } from './rows'

export interface Reversal {
  edits: RowEdit[]
  /** Nothing had to be left as it is. */
  isWhole: boolean
}

interface ReversalOptions {
  /** May vouch for an inserted row that differs from what was written. */
  isStillOurs?: (edit: RowEdit, now: Fields) => boolean
  keepsCounters?: boolean
}

/** A row as a recipe is given it, but with its sets' items as they are held: a default in them may be random. */
function comparable(model: Model, key: string, row: Fields): Fields {
  const sets = Object.entries(upgrade(model, row)).filter(([name]) => model.fields.get(name) === 'set')
  return { ...draftOf(model, key, row), ...Object.fromEntries(sets) }
}

export const onlyGainedFields = (then: Fields, now: Fields): boolean =>
  diff(then, now).every(({ op }) => op === 'add')

/**
 * The patches that do what `patch` does to `written`, and keep a peer's part of its field. If the peer has none, a last
 * one gives the field its very form back: the order of a set, or no counter in place of 0, or no object in place of `{}`.
 */
function spare(model: Model, key: string, written: Fields, patch: Patch): Patch[] {
  const { path, value: old } = patch
  const held = valueAt(written, path)
  const kind = path.length === 1 && model.fields.get(path[0] as string)
  const withField = (value: unknown): Fields => withValueAt(written, path, value) as Fields
  let parts: Patch[]
  if (kind === 'counter' && typeof held === 'number')
    parts = diffFields(model, written, withField(typeof old === 'number' ? old : 0))
  else if (kind === 'set' && Array.isArray(held))
    parts = diffFields(model, written, withField(Array.isArray(old) ? old : []))
  else if (isObject(held) && isReadable(model, key, withField({}))) {
    const filled = draftOf(model, key, withField({}))
    // A drawn default goes only with its object, or every reader would draw its own.
    parts = diff(held, {}, path).flatMap((part) =>
      isDrawnDefault(model, withField({}), filled, part.path) ? [] : spare(model, key, written, part),
    )
  } else return [patch]
  const left = valueAt(applyPatches(written, parts), path)
  return jsonEqual(left, old) ? parts : [...parts, { ...patch, ifEqual: left }]
}

/** A patch to a set, less the items that `row` has as it would leave them. They may be a peer's by the time that it lands. */
function narrowed(patch: Patch, row: Fields): Patch[] {
  const { include = [], exclude = [] } = patch
  const held = valueAt(row, patch.path)
  if (!Array.isArray(held) || !(patch.include ?? patch.exclude)) return [patch]
  const items = {
    include: itemsNotIn(include, held),
    exclude: itemsNotIn(exclude, itemsNotIn(exclude, held)),
  }
  const count = items.include.length + items.exclude.length
  return count === include.length + exclude.length ? [patch] : count ? [{ ...patch, ...items }] : []
}

function reverseUpdate({ model, key, before = {}, after = {} }: RowEdit, now: Fields, keepsCounters = false) {
  const [written, old, shown] = [after, before, now].map((row) => comparable(model, key, row)) as [
    Fields,
    Fields,
    Fields,
  ]
  const all = diff(written, old).flatMap((patch) => spare(model, key, written, patch))
  const isKept = ({ path }: Patch): boolean =>
    keepsCounters && model.fields.get(path[0] as string) === 'counter'
  const own = whereUnchanged(all, written, shown).flatMap((patch) =>
    isKept(patch) ? [] : narrowed(patch, shown),
  )
  const restored = applyPatches(shown, own)
  if (!isReadable(model, key, restored)) return { isWhole: false }
  const isWhole = own.length === all.length && own.every((patch, at) => patch === all[at])
  if (jsonEqual(restored, shown)) return { isWhole }
  const patches = withHolders(upgrade(model, now), own, restored)
  const upgrades = upgradesFor(model, now, patches)
  const edit = {
    model,
    key,
    before: now,
    after: applyPatches(now, [...upgrades, ...patches]),
    patches,
    upgrades,
  }
  return { edit, isWhole }
}

function reverseEdit(
  edit: RowEdit,
  now: Fields | undefined,
  { isStillOurs, keepsCounters }: ReversalOptions,
): { edit?: RowEdit; isWhole: boolean } {
  const { model, key, before, after } = edit
  const replace = (row: Fields | undefined) => ({
    edit: { model, key, before: now, after: row, whole: row && ('insert' as const) },
    isWhole: true,
  })
  if (!after) return before && !now ? replace(before) : { isWhole: !before }
  if (!now) return { isWhole: false }
  if (before)
    return isReadable(model, key, now) ? reverseUpdate(edit, now, keepsCounters) : { isWhole: false }
  const isUntouched =
    jsonEqual(after, now) ||
    !diffFields(model, comparable(model, key, after), comparable(model, key, now)).length ||
    isStillOurs?.(edit, now)
  return isUntouched ? replace(undefined) : { isWhole: false }
}

/** The reverse of a write's edits on the rows of `source`, less whatever has been changed since. */
export function reversalOf(
  source: Pick<RowSource, 'value'>,
  edits: readonly RowEdit[],
  options: ReversalOptions = {},
): Reversal {
  const rows = edits.map((edit) => reverseEdit(edit, source.value(edit.model, edit.key), options))
  return {
    edits: rows.flatMap(({ edit }) => (edit ? { ...edit, isReversal: true } : [])),
    isWhole: rows.every(({ isWhole }) => isWhole),
  }
}

/** One edit for two of the same row. What a peer did between them counts as having come first. */
export function joinEdits(first: RowEdit, second: RowEdit): RowEdit {
  const { before } = second
  if (!first.before || !first.after || !before) return { ...second, before: first.before }
  return { ...second, before: reverseUpdate(first, before).edit?.after ?? before }
}
