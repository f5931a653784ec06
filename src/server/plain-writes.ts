// Writes that are not mutators arrive as events. Only what they say of the rows is used.
import { emptyDelta, ORIGIN } from '../protocol/delta'
import type { RowEdit, RowSource } from '../protocol/draft'
import { readEdits } from '../protocol/edits'
import { readChange } from '../protocol/events'
import type { ChangeEvent } from '../protocol/events'
import { Fold } from '../protocol/fold'
import { copyJson, jsonEqual, showPath, valueAt, withFields } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { requirementsIn } from '../protocol/requirements'
import { reversalOf } from '../protocol/reversal'
import { bareRow, checkStreamRow, pathOf } from '../protocol/rows'
import { corrected } from '../protocol/unknown-changes'
import type { Correction } from '../protocol/unknown-changes'
import { toWire } from '../protocol/written-rows'
import { keyTaken, noLongerFits } from '../replica/changes'
import { ignore } from '../support/async'
import { StreamDBError, WriteRefusedError } from '../support/errors'
import type { PushedEvents } from '../transport/push-format'
import { showName, Unknown, unknownField, unknownIn } from './newer-writes'
import { readRows } from './read-rows'
import { toRowChange } from './row-change'
import type { Setup } from './setup'
import { expandSplices } from './splices'
import type { RowChange } from './types'
import type { Undoable } from './write-results'

/** Each costs time by the size of the row or the field, and a client needs two at most. */
const MOST_REPEATS = 8

/** Who sent a write, and all rows as they were before it, for `allow` to read. */
interface Sender {
  context: unknown
  allRows: RowSource
}

function ask(change: RowChange, { context, allRows }: Sender, { allow, models }: Setup): void {
  if (!allow)
    throw new WriteRefusedError(`A change to ${change.collection} needs the handler's allow option.`)
  const verdict: unknown = readRows(allRows, models, (tx) => allow(change, context, tx))
  if (verdict instanceof Promise) {
    verdict.catch(ignore)
    throw new StreamDBError('invalid-options', 'allow must be synchronous. Do its I/O in authorize.')
  }
  if (!verdict) throw new WriteRefusedError(`This change to ${change.collection} is not allowed.`)
}

export const requireAllowed = (edit: RowEdit, sender: Sender, setup: Setup): void =>
  ask(toRowChange(edit), sender, setup)

const changesRow = ({ before, after }: RowEdit): boolean => !jsonEqual(before, after)

/** The edits that a client's events come to, once each row has passed the schema and `allow`. */
export function editsOfEvents(
  pushed: PushedEvents,
  rows: RowSource,
  sender: Sender,
  setup: Setup,
): RowEdit[] {
  if (pushed.undoes !== undefined && (!setup.allow || !pushed.events.length))
    throw new WriteRefusedError(
      'That write cannot be undone: it is too old, or the server does not permit it.',
    )
  if (!setup.allow) throw new WriteRefusedError('This server takes writes only through mutators.')
  // A conflict runs the write again, so it must not be able to change what it was given.
  const results = foldEvents(copyJson(pushed), rows, setup).map((given) => {
    const { edit, output } = checked(given)
    const unknown = output ? unknownIn(edit, output) : []
    // Release 0.2 numbers no writes. It is not newer than this instance, and sends whatever fields it is given.
    if (pushed.n || !unknown.length) return { edit, unknown }
    const known = checked({ ...edit, after: corrected(edit.after as Fields, unknown) })
    return { edit: known.edit, unknown: unknownIn(known.edit, known.output as Fields) }
  })
  for (const { edit, unknown } of results) ask(withFieldsOf(edit, unknown), sender, setup)
  for (const { edit, unknown } of results)
    for (const [path] of unknown) throw unknownField([edit.model.name, ...path])
  return results.map(({ edit }) => edit).filter(changesRow)
}

/** For the undo of a write that a restore may have lost. A field goes back only if it shows the write, but a counter shows nothing. */
export function requireNoCounts({ events }: PushedEvents): void {
  const addsUp = (message: unknown): boolean => {
    const event = readChange(message)
    return typeof event === 'object' && !!readEdits(event)?.some(({ add }) => add !== undefined)
  }
  if (events.some(addsUp))
    throw new WriteRefusedError('That write cannot be undone: the server may have lost it in a restore.')
}

/** `allow` is shown the unknown fields too, so that a write which it forbids does not wait. */
function withFieldsOf(edit: RowEdit, unknown: readonly Correction[]): RowChange {
  const change = toRowChange(edit)
  const fields = unknown.map(([path]) => [path, copyJson(valueAt(edit.after, path))] as const)
  return fields.length
    ? ({ ...change, after: withFields(change.after as Fields, fields) } as RowChange)
    : change
}

/**
 * The edits that take back a write of this user's. Those of a call need no `allow`: they are the server's own work, in
 * reverse. But its counters go back only if all else does, or voting, unvoting and undoing the vote would take two away.
 */
export function editsOfUndo(
  { edits: done, isCall }: Omit<Undoable, 'isWhole'>,
  rows: RowSource,
  sender: Sender,
  setup: Setup,
): RowEdit[] {
  let reversal = reversalOf(rows, done)
  if (isCall && !reversal.isWhole) reversal = reversalOf(rows, done, { keepsCounters: true })
  const edits = reversal.edits.map((edit) => checked(edit).edit)
  // An extension's rows only follow their parents.
  const asked = isCall ? [] : edits.filter(({ model }) => !model.extension)
  for (const edit of asked) requireAllowed(edit, sender, setup)
  return edits.filter(changesRow)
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

/** An insert never replaces a row, and an undo's delete takes no change with it that its writer has not seen. */
function requireAsSeen({ headers }: ChangeEvent, { model, key, after: row }: RowEdit): void {
  if (row && headers.operation === 'insert') throw keyTaken(model, key)
  const seen = requirementsIn(headers)?.rows?.[0]?.[2]
  if (row && seen !== undefined && !jsonEqual(seen, row)) throw noLongerFits(model, key)
}

/** Applies a client's events to the server's rows. */
function foldEvents({ events, gathered, n }: PushedEvents, source: RowSource, { models }: Setup): RowEdit[] {
  const edits = new Map<string, RowEdit>()
  const counts = new Map<string, number>()
  let gone: WriteRefusedError | undefined
  for (const message of events) {
    const event = readChange(message)
    if (typeof event === 'string') throw new WriteRefusedError('A write may hold only change events.')
    const model = models.get(event.type)
    if (!model) {
      const message = `The server does not have a collection of type ${showName(event.type)}.`
      throw n ? new Unknown(message) : new WriteRefusedError(message)
    }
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
    requireAsSeen(event, edit)
    if (readEdits(event)) expandSplices(event, edit.after)
    const { operation } = event.headers
    const replaces = !readEdits(event) && !(model.merge && operation === 'update')
    edits.set(id, { ...edit, ...(replaces && { whole: operation }), after: foldOne(event, edit) })
  }
  if (gone && !edits.size) throw gone
  return [...edits.values()].filter(({ before, after }) => before ?? after)
}

/** The row that every reader's fold would make of this event. */
function foldOne(event: ChangeEvent, { model, key, after: value }: RowEdit): Fields | undefined {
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
  // Requirements are for readers. A client cannot have a part of its write passed over.
  fold.add({ ...event, headers: { ...event.headers, requires: undefined } }, 1)
  return (delta.tables.get(model.type)?.get(key) ?? row).value
}

/** The row gets the event's key, so that `allow` is not shown one row while another is written. */
function checked(edit: RowEdit): { edit: RowEdit; output?: Fields } {
  const { model, key, after: given } = edit
  if (!given) return { edit }
  const after = toWire(model, Object.hasOwn(given, model.primaryKey) ? bareRow(model, key, given) : given)
  // `validate: false` trusts the stream, which is why a client's row must be checked before it gets there.
  const result = checkStreamRow({ ...model, validate: true }, key, after)
  if (!result.issues) return { edit: { ...edit, after }, output: result.value }
  const fields = result.issues.slice(0, 5).map((issue) => showPath([model.name, ...pathOf(issue)]))
  throw new WriteRefusedError(`Validation failed for ${fields.join(', ')}.`)
}
