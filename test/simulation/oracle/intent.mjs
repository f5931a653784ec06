// What the app meant by a write: a list of changes, one for each row. A change has `put`, the whole row, or
// `edits`, or neither for a delete. An edit has `path` and `to`, the field as the app left it, and for a
// counter or a set also `add`, `include` or `exclude`.
import { edited, rowId, same, valueAt } from './truth.mjs'

export const isMerged = ({ add, include, exclude }) => add !== undefined || !!include || !!exclude

function put(rows, { type, key }, value) {
  if (value) rows.set(rowId({ type, key }), { type, key, value })
  else rows.delete(rowId({ type, key }))
}

/** A pending write shows whole or not at all. Returns whether it fits the rows. */
export function overlay(rows, changes) {
  const results = changes.map((change) => {
    if (!change.edits) return change.put
    return (
      change.edits.reduce((row, edit) => row && edited(row, edit), rows.get(rowId(change))?.value) ?? null
    )
  })
  if (results.includes(null)) return false
  changes.forEach((change, index) => put(rows, change, results[index]))
  return true
}

/** On the stream nothing can be refused any more, so each edit that still fits is applied. */
export function land(rows, changes) {
  for (const change of changes) {
    const row = rows.get(rowId(change))?.value
    if (!change.edits) put(rows, change, change.put)
    else if (row) {
      const value = change.edits.reduce((all, edit) => edited(all, edit) ?? all, row)
      put(rows, change, value)
    }
  }
}

/** Whether events, or an outbox row's changes, hold the values that the app set. */
export function carries(events, changes) {
  const matches = (change, { type, key, value }) =>
    type === change.type &&
    key === change.key &&
    (change.edits?.every((edit) => isMerged(edit) || same(valueAt(value, edit.path), edit.to)) ??
      same(value, change.put))
  return events.length === changes.length && changes.every((change, index) => matches(change, events[index]))
}
