// How a write is taken back, on a device or by the sync handler.
import type { Model } from './definition'
import { draftOf } from './draft'
import type { Draft, RowEdit } from './draft'
import { jsonEqual, valueAt } from './json'
import type { Fields } from './json'
import { upgrade } from './migration'
import { applyPatches, diffFields, whereUnchanged } from './patches'
import { isReadable } from './rows'

/** A row as a recipe is given it, but with its sets' items as they are held: a default in them may be random. */
function comparable(model: Model, key: string, row: Fields): Fields {
  const sets = Object.entries(upgrade(model, row)).filter(([name]) => model.fields.get(name) === 'set')
  return { ...draftOf(model, key, row), ...Object.fromEntries(sets) }
}

/** `now` without what an update did. A counter or a set gives back only that change; other fields, only if untouched since. */
function reverted({ model, key, before = {}, after = {} }: RowEdit, now: Fields): Fields {
  const [written, old] = [comparable(model, key, after), comparable(model, key, before)]
  for (const [name, kind] of model.fields) {
    const [was, is] = [valueAt(old, [name]), valueAt(written, [name])]
    if (kind === 'counter' && typeof is === 'number' && typeof was !== 'number') old[name] = 0
    if (kind === 'set' && Array.isArray(is) && !Array.isArray(was)) old[name] = []
  }
  return applyPatches(now, whereUnchanged(diffFields(model, written, old), written, now))
}

/**
 * Puts the reverse of a write's edits into `draft`, less whatever has been changed since.
 * `isStillOurs` may vouch for an inserted row that differs from what was written.
 */
export function reverseEdits(
  draft: Draft,
  edits: readonly RowEdit[],
  isStillOurs: (edit: RowEdit, now: Fields) => boolean,
): void {
  for (const edit of edits) {
    const { model, key, before, after } = edit
    if (model.extension) continue
    const now = draft.value(model, key)
    if (!after) {
      if (!now && before) draft.set(model, key, before, 'insert')
    } else if (now && !before) {
      if (jsonEqual(after, now) || isStillOurs(edit, now)) draft.set(model, key, undefined)
    } else if (now && isReadable(model, key, now)) {
      draft.revise(model, key, (row) => {
        const restored = reverted(edit, row)
        return isReadable(model, key, restored) ? restored : row
      })
    }
  }
}

/** One edit for two of the same row. What a peer did between them counts as having come first. */
export function joinEdits(first: RowEdit, second: RowEdit): RowEdit {
  const { model, key, before } = second
  const isUpdate = first.before && first.after && before
  return { ...second, before: isUpdate ? reverted(first, comparable(model, key, before)) : first.before }
}
