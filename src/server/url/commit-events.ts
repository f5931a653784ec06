// What the handler appends to a stream server: State Protocol events with whole rows, and some events of its own.
import type { RowEdit } from '../../protocol/draft'
import type { ChangeEvent, FieldEdit } from '../../protocol/events'
import { isObject, jsonEqual, valueAt } from '../../protocol/json'
import type { Fields } from '../../protocol/json'
import { applyPatches, diff, diffFields, toEdit } from '../../protocol/patches'
import { COMMIT_TYPE } from '../../transport/push-format'
import type { PushRecord } from '../ledger'
import { emptyEvent } from '../own-events'
import type { Write } from '../stream-log'

/** Ends every append. It comes last, so that a reader who has it has the whole append. */
export interface CommitRecord {
  /** One more than the commit before. It is also the append's `Stream-Seq`. */
  count: number
  /** The offset before the first commit. A read from there shows whether that has expired. */
  since: string
  pushes: readonly PushRecord[]
  /** Random, so that no other history has this message. Release 0.2 wrote neither this nor `parent`. */
  tag?: string
  /** The tag of the place at which it was put together. */
  parent?: string
}

/** All commits share one key, so a reader that keeps every type keeps one row for them. */
export const commitEvent = (commit: CommitRecord): ChangeEvent<CommitRecord> => ({
  type: COMMIT_TYPE,
  key: 'last',
  value: commit,
  headers: { operation: 'upsert' },
})

/** Tests whether a `Stream-Seq` is refused. If it lands, that number is used, so it says which. */
export const probeEvent = (count: number): ChangeEvent => emptyEvent({ count })

export const probedCount = (message: unknown): number => {
  const count = valueAt(message, ['type']) === COMMIT_TYPE && valueAt(message, ['headers', 'count'])
  return Number.isSafeInteger(count) ? (count as number) : 0
}

const isPushRecord = (push: unknown): boolean =>
  isObject(push) && isObject(push.slot) && Array.isArray(push.applied) && Array.isArray(push.refused)

export function readCommit(message: unknown): CommitRecord | undefined {
  if (!isObject(message) || message.type !== COMMIT_TYPE || !isObject(message.value)) return undefined
  const { count, pushes } = message.value
  const isCommit = Number.isSafeInteger(count) && Array.isArray(pushes) && pushes.every(isPushRecord)
  return isCommit ? (message.value as unknown as CommitRecord) : undefined
}

export function encodeEvents({ origin, edits }: Write): string {
  const events = edits.map((edit): ChangeEvent => {
    const { model, key, after: value } = edit
    return { type: model.type, key, value, headers: { ...headersFor(edit), ...origin } }
  })
  return JSON.stringify(events.length ? events : [emptyEvent(origin)]).slice(1, -1)
}

/**
 * A back end may append to a row after the handler has read it, and before the handler's own append. `Stream-Seq` does
 * not notice that. So an update says what it changed, and every reader applies that to the row as the back end left it.
 */
function headersFor({ model, before, after, whole }: RowEdit): ChangeEvent['headers'] {
  if (!after) return { operation: 'delete' }
  if (!before) return { operation: 'insert' }
  // Readers of such a collection would merge an update, and keep a field that was removed.
  if (model.merge && (whole || Object.keys(before).some((name) => !Object.hasOwn(after, name))))
    return { operation: 'upsert' }
  return { operation: 'update', edits: whole ? undefined : editsBetween(model, before, after) }
}

function editsBetween(model: RowEdit['model'], before: Fields, after: Fields): FieldEdit[] | undefined {
  const relative = diffFields(model, before, after)
  // A set that was put in another order, or a sum that rounds differently, must be written as it is.
  const patches = jsonEqual(applyPatches(before, relative), after) ? relative : diff(before, after)
  return patches.length ? patches.map(toEdit) : undefined
}
