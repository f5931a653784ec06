// What the app meant by a write: a list of changes, one for each row. A change has `put`, the whole row, or
// `edits`, or neither for a delete. An edit has `path` and `to`, the field as the app left it, and for a
// counter or a set also `add`, `include` or `exclude`. An undo's change has `madeOn`, the row that it was made on.
import { edited, rowId, same, valueAt } from './truth.mjs'

export const isMerged = ({ add, include, exclude }) => add !== undefined || !!include || !!exclude

/** Whether `now` has all that `then` had, and perhaps more. */
export const keeps = (now, then) =>
  Object.entries(then).every(([name, field]) =>
    field?.constructor === Object
      ? now[name] && keeps(now[name], field)
      : name === 'id' || same(now[name], field),
  )

/** Whether an undo's edit finds its field as `then` had it. One that tidies up tests that itself. */
export const isUntouched = ({ path, isTidy }, then, now) =>
  valueAt(now, path.slice(0, -1)) && (isTidy || same(valueAt(now, path), valueAt(then, path)))

function put(rows, { type, key }, value) {
  if (value) rows.set(rowId({ type, key }), { type, key, value })
  else rows.delete(rowId({ type, key }))
}

/** The change as it applies to a newer row, with that row and the result. Nothing if it no longer fits. */
function rebase(change, row, isValid) {
  const { madeOn } = change
  if (!change.edits) {
    const takesOthersWork =
      row && madeOn !== undefined && !(madeOn && (change.mayGain ? keeps : same)(row, madeOn))
    return takesOthersWork ? undefined : { ...change, before: row, after: change.put }
  }
  if (!row) return undefined
  const edits = change.edits.filter((edit) => !madeOn || isMerged(edit) || isUntouched(edit, madeOn, row))
  const isRemoval = ({ to }) => to === undefined
  const after = edits.reduce((all, edit) => all && (edited(all, edit) ?? (isRemoval(edit) && all)), row)
  return after && (isValid(after) || !isValid(row)) ? { ...change, edits, before: row, after } : undefined
}

/** Lays a pending write over the rows, whole or not at all. Returns its changes as they applied, if they did. */
export function overlay(rows, changes, isValid) {
  const applied = changes?.map((change) => rebase(change, rows.get(rowId(change))?.value, isValid))
  if (!applied?.every(Boolean)) return undefined
  for (const change of applied) put(rows, change, change.after)
  return applied
}

/** On the stream nothing can be refused any more, so each edit that still fits is applied. */
export function land(rows, changes) {
  for (const change of changes) {
    const row = rows.get(rowId(change))?.value
    const value = change.edits?.reduce((all, edit) => all && (edited(all, edit) ?? all), row)
    put(rows, change, change.edits ? value : change.put)
  }
}

/** Whether an outbox row's changes hold the values that the app set. */
export function carries(stored, changes) {
  const matches = (change, { type, key, value }) =>
    rowId({ type, key }) === rowId(change) &&
    (change.edits?.every(({ path, to }) => same(valueAt(value, path), to)) ?? same(value, change.put))
  return stored.length === changes.length && changes.every((change, index) => matches(change, stored[index]))
}
