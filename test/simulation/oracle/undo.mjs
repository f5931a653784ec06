import { isMerged, keeps } from './intent.mjs'
import { edited, rowId, same, valueAt } from './truth.mjs'

const isObject = (value) => value?.constructor === Object

/** The edits that lead from one row to another. */
function editsBetween(from, to, merges, parent = []) {
  return [...new Set([...Object.keys(from), ...Object.keys(to)])].flatMap((name) => {
    const [was, is, path] = [from[name], to[name], [...parent, name]]
    if (name === 'id' || same(was, is)) return []
    if (isObject(was) && isObject(is)) return editsBetween(was, is, merges, path)
    if (merges && name === 'likes') return { path, add: is - was }
    if (!merges || name !== 'labels') return { path, to: is }
    const [include, exclude] = [
      is.filter((item) => !was.includes(item)),
      was.filter((item) => !is.includes(item)),
    ]
    return include.length + exclude.length ? { path, include, exclude } : []
  })
}

/** One tab's writes, and what `undo` and `redo` must make of them, by docs/writes.md. */
export class UndoModel {
  #stacks = { undo: [], redo: [] }
  #world
  #view

  constructor(world, view) {
    this.#world = world
    this.#view = view
  }

  /** `applied` are its changes with `before` and `after`. Without them, its undo is not modelled. */
  record(write, applied, reversal) {
    if (!reversal) this.#stacks.redo = []
    this.#stacks[reversal === 'undo' ? 'redo' : 'undo'].push({ write, applied })
  }

  /** Takes the step that is to be reversed next. Gives `{ write, changes }`, or nothing if that cannot be told. */
  take(direction) {
    const { outbox, discards } = this.#view
    const stack = this.#stacks[direction]
    const isPassedOver = ({ id }) => outbox.get(id)?.state === 'failed' || discards.has(id)
    const index = stack.findLastIndex(({ write }) => !isPassedOver(write))
    const { write, applied } = stack[index] ?? {}
    // Whether this tab heard first of the echo or of the discard does not show.
    if (!applied || (write.discarded && !outbox.has(write.id))) return undefined
    stack.splice(index, 1)
    return { write, changes: applied.flatMap((change) => this.#reverse(change) ?? []) }
  }

  #reverse({ type, key, before, after }) {
    const { config, isValid } = this.#world
    const now = this.#view.rows.get(rowId({ type, key }))?.value
    const change = { type, key, madeOn: now ?? null }
    if (!after) return now ? undefined : { ...change, put: before }
    if (!now) return undefined
    // An API may add fields to a new row.
    if (!before) return same(now, after) || (config.confirmBy && keeps(now, after)) ? change : undefined
    const isUntouched = ({ path }) =>
      valueAt(now, path.slice(0, -1)) && same(valueAt(now, path), valueAt(after, path))
    const restored = editsBetween(after, before, config.fields)
      .filter((edit) => isMerged(edit) || isUntouched(edit))
      .reduce((row, edit) => edited(row, edit), now)
    const edits = editsBetween(now, restored, config.fields)
    if (!edits.length || !isValid(now) || !isValid(restored)) return undefined
    const result = edits.reduce((row, edit) => edited(row, edit), now)
    return { ...change, edits: edits.map((edit) => ({ ...edit, to: valueAt(result, edit.path) })) }
  }
}
