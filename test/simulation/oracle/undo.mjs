// What `undo` and `redo` must write, by docs/writes.md. A write's effect is its changes with `before` and `after`.
import { isMerged, isUntouched, keeps } from './intent.mjs'
import { isPending } from './outbox.mjs'
import { edited, fold, isRestatement, rowId, same, valueAt } from './truth.mjs'

const isObject = (value) => value?.constructor === Object
const without = (items, others) => items.filter((item) => !others.includes(item))

export const distinct = (values) => [...new Map(values.map((each) => [JSON.stringify(each), each])).values()]

/** The edits that lead from one row back to another. Each that is no counter's or set's gives way to a peer's. */
function editsBetween(from, to, merges, parent = []) {
  return [...new Set([...Object.keys(from), ...Object.keys(to)])].flatMap((name) => {
    const [was, is, path] = [from[name], to[name], [...parent, name]]
    const tidy = (left) => (same(left, is) ? [] : [{ path, ifEqual: left, value: is, isTidy: true }])
    if (name === 'id' || same(was, is)) return []
    if (isObject(was) && isObject(is)) return editsBetween(was, is, merges, path)
    if (isObject(was)) return [...editsBetween(was, {}, merges, path), ...tidy({})]
    if (merges && name === 'likes') return { path, add: is - was }
    if (!merges || name !== 'labels')
      return was === undefined ? { path, ifMissing: true, to: is } : { path, ifEqual: was, value: is }
    const edit = { path, include: without(is, was), exclude: without(was, is) }
    return [edit, ...tidy(edited(from, edit).labels)]
  })
}

function reverse({ config, isValid }, { type, key, before, after }, now) {
  const change = { type, key, madeOn: now ?? null, mayGain: !!config.confirmBy }
  if (!after) return before && !now ? { ...change, put: before } : undefined
  if (!now) return undefined
  // An API may add fields to a new row.
  if (!before) return same(now, after) || (config.confirmBy && keeps(now, after)) ? change : undefined
  const edits = editsBetween(after, before, config.fields)
    .filter((edit) => isMerged(edit) || isUntouched(edit, after, now))
    .flatMap((edit) => {
      if (!edit.include) return edit
      const include = without(edit.include, now.labels)
      const exclude = edit.exclude.filter((item) => now.labels.includes(item))
      return include.length + exclude.length ? { ...edit, include, exclude } : []
    })
  const restored = edits.reduce((row, edit) => edited(row, edit), now)
  if (same(now, restored) || !isValid(now) || !isValid(restored)) return undefined
  return { ...change, edits: edits.map((edit) => ({ ...edit, to: valueAt(restored, edit.path) })) }
}

/** The changes that take an effect back from these rows. */
export const reversalOf = (world, effect, rows) =>
  effect.flatMap((change) => reverse(world, change, rows.get(rowId(change))?.value) ?? [])

/** What a write's events did on the stream, to the rows of its last append. */
export function effectOnStream({ truth, backend, config }, { id, landedAt }) {
  if (!landedAt) return []
  const rows = new Map(truth.rowsAfter(landedAt - 1))
  const txid = config.confirmBy === 'txid' ? String(landedAt) : id
  // A `tag` that loses a field takes two events.
  const changes = new Map()
  for (const event of backend.stream.appends[landedAt - 1] ?? []) {
    const { type, key } = event
    const { before } = changes.get(rowId(event)) ?? { before: rows.get(rowId(event))?.value }
    fold(rows, event)
    if (event.headers.txid !== txid || isRestatement(event) || type.startsWith('streamdb:')) continue
    changes.set(rowId(event), { type, key, before, after: rows.get(rowId(event))?.value })
  }
  return [...changes.values()]
}

/**
 * What a tab may know a write to have done. It last saw the write do one thing, and may have read that it did another on
 * the stream: that depends on who folded the batch, and on whether history was skipped, which the app cannot see.
 */
export function knownEffects(world, view, write) {
  const seen = view.effects.get(write.id) ?? []
  const landed = world.config.server ? [] : effectOnStream(world, write)
  const isLanded = (change) => landed.some((other) => rowId(other) === rowId(change))
  const corrected = seen.map((effect) => [...effect.filter((change) => !isLanded(change)), ...landed])
  return [...seen, ...(landed.length ? corrected : []), ...(write.wasSetAside || write.discarded ? [[]] : [])]
}

/** One tab's writes, and which of them `undo` and `redo` must reverse. */
export class UndoModel {
  #stacks = { undo: [], redo: [] }
  #world
  #view

  constructor(world, view) {
    this.#world = world
    this.#view = view
  }

  /** `applied` is its effect when it was made. Without that, its undo is not modelled. */
  record(write, applied, reversal) {
    if (!reversal) this.#stacks.redo = []
    this.#stacks[reversal === 'undo' ? 'redo' : 'undo'].push({ write, applied })
  }

  /**
   * Takes the step that is to be reversed next. Gives `{ write, variants, isOpen }`, or nothing if that cannot be told.
   * The undo's changes are one of `variants`. `isOpen` says that the write may yet do something, though it does nothing now.
   */
  take(direction) {
    const [world, view] = [this.#world, this.#view]
    const { outbox, discards } = view
    const stack = this.#stacks[direction]
    const isPassedOver = ({ id }) =>
      ['failed', 'unconfirmed'].includes(outbox.get(id)?.state) || discards.has(id)
    const index = stack.findLastIndex(({ write }) => !isPassedOver(write))
    const { write, applied } = stack[index] ?? {}
    // Whether this tab heard first of the echo or of the discard does not show.
    if (!applied || (write.discarded && !outbox.has(write.id))) return undefined
    stack.splice(index, 1)
    const isLayered = outbox.has(write.id) && isPending(outbox.get(write.id))
    const effects =
      isLayered && !world.config.confirmBy ? view.effects.get(write.id) : knownEffects(world, view, write)
    const variants = distinct(effects.map((effect) => reversalOf(world, effect, view.rows)))
    return { write, variants, isOpen: isLayered && effects.some(({ length }) => !length) }
  }
}
