// Writes that are not mutators arrive as events. Only what they say of the rows is used.
import { emptyDelta, ORIGIN } from '../protocol/delta'
import type { RowEdit, RowSource } from '../protocol/draft'
import { readEdits } from '../protocol/edits'
import { readChange } from '../protocol/events'
import type { ChangeEvent } from '../protocol/events'
import { Fold } from '../protocol/fold'
import { jsonEqual, showPath } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { bareRow, checkStreamRow, pathOf } from '../protocol/rows'
import { toWire } from '../protocol/written-rows'
import { ignore } from '../support/async'
import { StreamDBError, WriteRefusedError } from '../support/errors'
import type { PushedEvents } from '../transport/push-format'
import { toRowChange } from './row-change'
import type { Setup } from './setup'
import { expandSplices } from './splices'

/** Each costs time by the size of the row or the field, and a client needs two at most. */
const MOST_REPEATS = 8

export function requireAllowed(edit: RowEdit, context: unknown, { allow }: Setup): void {
  if (!allow) throw new WriteRefusedError(`A change to ${edit.model.name} needs the handler's allow option.`)
  const verdict: unknown = allow(toRowChange(edit), context)
  if (verdict instanceof Promise) {
    verdict.catch(ignore)
    throw new StreamDBError('invalid-options', 'allow must be synchronous. Do its I/O in authorize.')
  }
  if (!verdict) throw new WriteRefusedError(`This change to ${edit.model.name} is not allowed.`)
}

/** Checks each row that a client's write leaves, with the schema and with `allow`. */
export function permit(changed: () => RowEdit[], context: unknown, setup: Setup): RowEdit[] {
  if (!setup.allow) throw new WriteRefusedError('This server takes writes only through mutators.')
  const edits = changed().map(checked)
  for (const edit of edits) requireAllowed(edit, context, setup)
  return edits.filter(({ before, after }) => !jsonEqual(before, after))
}

/** Counts an event against its row, and each of its edits against its field. */
function countRepeats(counts: Map<string, number>, event: ChangeEvent): void {
  for (const path of [[], ...(readEdits(event) ?? []).map((edit) => edit.path)]) {
    const id = JSON.stringify([event.type, event.key, path])
    const count = (counts.get(id) ?? 0) + 1
    if (count > MOST_REPEATS)
      throw new WriteRefusedError(`A write may change one row or field at most ${MOST_REPEATS} times.`)
    counts.set(id, count)
  }
}

/** Applies a client's events to the server's rows. */
export function foldEvents(
  { events, gathered }: PushedEvents,
  source: RowSource,
  { models }: Setup,
): RowEdit[] {
  const edits = new Map<string, RowEdit>()
  const counts = new Map<string, number>()
  let gone: WriteRefusedError | undefined
  for (const message of events) {
    const event = readChange(message)
    if (typeof event === 'string') throw new WriteRefusedError('A write may hold only change events.')
    const model = models.get(event.type)
    if (!model) throw new WriteRefusedError('The write names a collection that the server does not have.')
    // The device's own cascade. The handler works that out for itself.
    if (model.extension && event.headers.operation === 'delete') continue
    countRepeats(counts, event)
    const { key } = event
    const id = JSON.stringify([model.type, key])
    const before = source.value(model, key)
    const edit = edits.get(id) ?? { model, key, before, after: before }
    if (!edit.after && event.headers.operation === 'update') {
      gone = new WriteRefusedError(`The row of ${model.name} has been deleted.`)
      if (gathered) continue
      throw gone
    }
    if (readEdits(event)) expandSplices(event, edit.after)
    const { operation } = event.headers
    const replaces = !readEdits(event) && !(model.merge && operation === 'update')
    edits.set(id, { ...edit, ...(replaces && { whole: operation }), after: foldOne(event, edit) })
  }
  if (gone && !edits.size) throw gone
  return [...edits.values()].filter(({ before, after }) => before ?? after)
}

/** The row that every reader's fold would make of this event. */
function foldOne(event: unknown, { model, key, after: value }: RowEdit): Fields | undefined {
  const delta = emptyDelta(ORIGIN)
  const row = { key, seq: 0, firstSeq: 0, value, row: undefined }
  const fold = new Fold(delta, {
    base: (type) => (type === model.type ? row : undefined),
    merges: () => model.merge,
    knows: () => true,
    onChange: undefined,
    report() {
      throw new WriteRefusedError(`A row of ${model.name} must be an object, and not nested too deep.`)
    },
  })
  fold.add(event, 1)
  return (delta.tables.get(model.type)?.get(key) ?? row).value
}

/** The row gets the event's key, so that `allow` is not shown one row while another is written. */
function checked(edit: RowEdit): RowEdit {
  const { model, key, after: given } = edit
  if (!given) return edit
  const after = toWire(model, Object.hasOwn(given, model.primaryKey) ? bareRow(model, key, given) : given)
  // `validate: false` trusts the stream, which is why a client's row must be checked before it gets there.
  const { issues } = checkStreamRow({ ...model, validate: true }, key, after)
  if (!issues) return { ...edit, after }
  const fields = issues.slice(0, 5).map((issue) => showPath([model.name, ...pathOf(issue)]))
  throw new WriteRefusedError(`Validation failed for ${fields.join(', ')}.`)
}
