// What a reader is sent. It is always made from the current rows, so nothing that was deleted or overwritten is in it.
import type { ChangeEvent } from '../protocol/events'
import type { Fields } from '../protocol/json'
import { readOffset } from '../protocol/offsets'
import { diffRows } from '../protocol/row-diff'
import { patchRow } from '../protocol/row-patch'
import type { RowPatch } from '../protocol/row-patch'
import { getOrAdd } from '../support/maps'
import type { ReadForm } from '../transport/push-format'
import { rowId } from './changes'
import { receiptOf } from './ledger'
import type { PushRecord } from './ledger'
import { emptyEvent } from './own-events'
import type { RecentChange } from './recent'
import type { Row } from './rows'
import type { StreamState } from './state'
import type { Models } from './stream-log'

/** `plain` is for any Durable Streams reader, and for clients of release 0.2. */
export type Form = ReadForm | 'plain'

/** Events as of one moment. They may be made as they are taken, after the stream has moved on. */
export interface News {
  events: Iterable<unknown>
  /** They are only the rows that changed, with no word of the writes that changed them. */
  lacksEchoes: boolean
}

/** What an echo or a delete costs, and how much of that a catch-up may have beyond the size of a snapshot. */
const EVENT_BYTES = 120
const SPARE_BYTES = 24 * 1024

/** `@durable-streams/state` merges a new row into the one it has. With `edits: []`, StreamDB passes over this delete. */
const clearing = (type: string, key: string): ChangeEvent => ({
  type,
  key,
  headers: { operation: 'delete', edits: [] },
})

type Placed = (row: Pick<Row, 'seq' | 'firstSeq'>) => { seq: number; firstSeq?: number } | undefined

/** The headers that tell a StreamDB client where a row last changed, and where it was made if that was since `from`. */
export function placesFor(state: StreamState, from: number, form: Form): Placed {
  const shift = (readOffset(state.offset)?.position ?? 0) - state.position
  return ({ seq, firstSeq }) =>
    form === 'plain'
      ? undefined
      : { seq: seq + shift, ...(firstSeq >= from && firstSeq < seq && { firstSeq: firstSeq + shift }) }
}

export function* insertsOf(
  rows: readonly Row[],
  headersOf?: (row: Row) => object | undefined,
): Generator<ChangeEvent> {
  for (const row of rows) {
    const { type, key, value } = row
    yield { type, key, value, headers: { operation: 'insert', ...headersOf?.(row) } }
  }
}

export function* upsertsOf(rows: readonly Row[], form: Form, placed: Placed): Generator<ChangeEvent> {
  for (const row of rows) {
    const { type, key, value } = row
    if (value && form === 'plain') yield clearing(type, key)
    yield { type, key, value, headers: { operation: value ? 'upsert' : 'delete', ...placed(row) } }
  }
}

/** One insert for each row, in the order in which the rows were made. The values are the state's own. */
export const snapshotOf = ({ rows }: StreamState): Iterable<ChangeEvent> => insertsOf(rows.inCreationOrder())

/** A snapshot is `withEchoes`, since it would show a write with no number twice if its reply was lost. */
export function receiptsOf(pushes: readonly PushRecord[], withEchoes: boolean): ChangeEvent[] {
  return pushes.flatMap((push) => [
    ...(withEchoes && !push.numbered ? push.applied.map((txid) => emptyEvent({ txid })) : []),
    emptyEvent({ receipt: receiptOf(push) }),
  ])
}

/** What brings a reader from position `from` to the state's. Nothing if it must start again from a snapshot. */
export function newsSince(state: StreamState, from: number, form: Form, models: Models): News | undefined {
  const { rows } = state
  // Anyone can name the start of a stream, and must not learn from there which keys were deleted.
  if (from < rows.horizon || (!from && rows.hasTombstones)) return undefined
  const isWorthIt = (count: number): boolean => count * EVENT_BYTES <= rows.bytes + SPARE_BYTES
  const recent = state.recent.since(from)
  if (recent && isWorthIt(recent.length))
    return { events: retell(recent, from, state, form, models), lacksEchoes: false }
  return form === 'plain' ? undefined : rowsSince(state, from, form, isWorthIt)
}

/** Each row that has changed since `from`, once. */
export function rowsSince(
  state: StreamState,
  from: number,
  form: Form,
  isWorthIt = (_count: number): boolean => true,
): News | undefined {
  const { rows } = state
  const changed = from < rows.horizon ? undefined : rows.changedSince(from)
  if (!changed || !isWorthIt(changed.length)) return undefined
  return { events: upsertsOf(changed, form, placesFor(state, from, form)), lacksEchoes: true }
}

type ChangedRow = NonNullable<RecentChange['row']>

export function stepsByRow(changes: readonly RecentChange[]): Map<string, ChangedRow[]> {
  const byRow = new Map<string, ChangedRow[]>()
  for (const { row } of changes) if (row) getOrAdd(byRow, rowId(row), () => []).push(row)
  return byRow
}

/**
 * One event for each change, in order. A row's current value goes where it was last inserted, or else where it was
 * last updated. Its other changes are only echoes of their writes.
 *
 * Tabs of release 0.2 share what they have read by counting messages: one that finds three already stored passes over
 * the first three of its own batch, which may reach further. So in the plain form the number of messages for a change
 * never depends on what followed it, and a row's last change always carries the row.
 */
function retell(
  changes: readonly RecentChange[],
  since: number,
  state: StreamState,
  form: Form,
  models: Models,
): unknown[] {
  const plans = new Map([...stepsByRow(changes)].map(([id, steps]) => [id, planFor(steps)]))
  const placed = placesFor(state, since, form)
  const events: unknown[] = []
  let echoed: string | undefined
  for (const { seq, origin, row } of changes) {
    const from = { txid: origin?.txid, author: origin?.author }
    const event = row && rowEvent(row, plans.get(rowId(row)) as Plan)
    if (row?.removesField && form === 'plain') events.push(clearing(row.type, row.key))
    const carried = event && row.operation !== 'delete' ? state.rows.get(row.type, row.key) : undefined
    const place = placed(carried ?? { seq, firstSeq: seq })
    if (event) events.push({ ...event, headers: { ...event.headers, ...from, ...place } })
    else if (form === 'plain') events.push(emptyEvent({ ...from, txid: from.txid ?? '' }))
    else if (from.txid !== undefined && from.txid !== echoed)
      events.push(emptyEvent({ ...from, txid: from.txid }))
    echoed = from.txid
  }
  return events

  function rowEvent(row: ChangedRow, { steps, insert, removesField }: Plan): ChangeEvent | undefined {
    const { type, key, operation } = row
    if (operation === 'delete') return { type, key, headers: { operation } }
    const value = state.rows.get(type, key)?.value
    if (!value) return undefined
    if (row === insert) return { type, key, value, headers: { operation } }
    if (row !== steps.at(-1) || (insert && form !== 'plain')) return undefined
    const patch = form === 'patches' && patchOver(steps, value)
    if (patch) return { type, key, headers: { operation, patch } }
    const replaces = removesField || models.get(type)?.merge
    return { type, key, value, headers: { operation: replaces ? 'upsert' : operation } }
  }
}

/** All that happened to one row. */
interface Plan {
  steps: ChangedRow[]
  insert: ChangedRow | undefined
  removesField: boolean
}

const planFor = (steps: ChangedRow[]): Plan => ({
  steps,
  insert: steps.findLast(({ operation }) => operation === 'insert'),
  removesField: steps.some(({ removesField }) => removesField),
})

/** A row as it was before these updates. */
export const undone = (updates: readonly ChangedRow[], value: Fields): Fields | undefined =>
  updates.reduceRight<Fields | undefined>(
    (row, { undo = '[]' }) => patchRow(row, JSON.parse(undo) as RowPatch),
    value,
  )

/** One patch for a series of updates. To join theirs would show text that came and went. */
export function patchOver(updates: readonly ChangedRow[], value: Fields): RowPatch | undefined {
  const before = undone(updates, value)
  return before && diffRows(before, value)
}
