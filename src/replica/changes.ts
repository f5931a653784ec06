// The content of a write: how it is stored, how it applies to newer rows, and what events it becomes.
import type { Model } from '../protocol/definition'
import type { RowEdit } from '../protocol/draft'
import type { Drawn } from '../protocol/draws'
import { isRelative } from '../protocol/edits'
import type { ChangeEvent, Operation } from '../protocol/events'
import { jsonEqual, valueAt } from '../protocol/json'
import type { Fields } from '../protocol/json'
import { carryOver, foreignUpgrades, upgrade, upgradesFor, withOldNames } from '../protocol/migration'
import {
  applyPatches,
  composePatches,
  givingWay,
  hasHolder,
  toEdit,
  whereUnchanged,
} from '../protocol/patches'
import type { Patch } from '../protocol/patches'
import { onlyGainedFields } from '../protocol/reversal'
import { isReadable, issuesOf, showIssues } from '../protocol/rows'
import { StreamDBError } from '../support/errors'

/** What a write does to one row. */
export interface RowChange {
  collection: string
  type: string
  key: string
  operation: Operation
  /** The whole row as the writer left it. Absent for a delete. */
  value?: Fields
  /** For an update: the changed fields, which are applied to the newest row. */
  patches?: Patch[]
  /** What went ahead of the patches, where the row was in an older form. An older release cannot work that out. */
  upgrades?: Patch[]
  /** For an undo or redo: the row that it was made from. What differs from this by now is left alone. */
  reverses?: Fields | null
}

/** The content of a write. It is plain JSON, and is stored as it is. */
export interface OrderedWrite {
  id: string
  /** Sorts writes, and is the `_seq` of the first change. Always above any position on the stream. */
  order: number
  name?: string
  args?: unknown
  /** For a mutator: what its first run did. */
  changes: RowChange[]
  /** The event types whose updates carry only the changed fields. */
  merged?: string[]
  /** `name` and `args` are a call of a mutator. */
  mutator?: boolean
  /** Calls on different rows were debounced into it, so the deletion of one row does not fail the others' updates. */
  gathered?: boolean
  /** When the database that made it started. One that started later may be of a newer release. */
  openedAt?: number
  /** For an undo: the write that it reverses. */
  undoes?: string
  /** The pending writes that it builds on: those that inserted its rows, or the call that it reverses. */
  needs?: string[]
  /** For a mutator: what the schemas have drawn in its runs so far. */
  drawn?: Drawn
  /** `group` is the id of its undo step. */
  debounce?: { key: string; ms: number; group: string }
  /** `send` has been called with it, so the rows may show it already, under a txid that is not known. */
  isWithApi?: boolean
}

export const byOrder = (a: OrderedWrite, b: OrderedWrite): number =>
  a.order - b.order || (a.id < b.id ? -1 : 1)

/**
 * The write without which this one must not land. The undo of a field leaves it alone if the write never came, but
 * that of a counter or a set would take back a change that was not made.
 */
export const dependsOn = ({ undoes, changes }: OrderedWrite): string | undefined =>
  undoes !== undefined && changes.some(({ patches }) => patches?.some(isRelative)) ? undoes : undefined

/** All the writes without which this one must not land. The edit of a row whose insert has failed would be of a peer's row. */
export const dependenciesOf = (write: OrderedWrite): string[] => [
  ...new Set([...(write.needs ?? []), ...[dependsOn(write) ?? []].flat()]),
]

export function toChange({
  model,
  key,
  before,
  after,
  whole,
  patches,
  upgrades,
  isReversal,
}: RowEdit): RowChange {
  const row = {
    collection: model.name,
    type: model.type,
    key,
    ...(isReversal && { reverses: before ?? null }),
  }
  if (!after) return { ...row, operation: 'delete' }
  if (!patches) return { ...row, operation: whole ?? 'insert', value: after }
  const value = upgrade(model, after)
  return { ...row, operation: 'update', value, patches, ...(upgrades?.length && { upgrades }) }
}

/** An insert stays one, or comes to nothing, so that it never replaces or deletes a peer's row. */
function composeChange(first: RowChange, second: RowChange): RowChange | undefined {
  if (first.operation === 'insert') return second.value && { ...first, value: second.value }
  if (!second.patches) return second.operation === 'insert' ? { ...second, operation: 'upsert' } : second
  if (!first.patches) return { ...first, value: second.value }
  const upgrades = composePatches(first.upgrades ?? [], second.upgrades ?? [])
  const patches = composePatches(first.patches, second.patches)
  return { ...second, patches, ...(upgrades.length && { upgrades }) }
}

/** The changes of one write that does what two did. `second` was made on the rows that `first` left. */
export function composeChanges(first: readonly RowChange[], second: readonly RowChange[]): RowChange[] {
  const changes = new Map<string, RowChange>()
  for (const change of [...first, ...second]) {
    const id = JSON.stringify([change.type, change.key])
    const earlier = changes.get(id)
    const composed = earlier ? composeChange(earlier, change) : change
    if (composed) changes.set(id, composed)
    else changes.delete(id)
  }
  return [...changes.values()]
}

export const keyTaken = ({ name, type }: Pick<Model, 'name' | 'type'>, key: string): StreamDBError =>
  new StreamDBError('conflict', `Someone else has inserted a row with the key ${key} into ${name}.`, {
    type,
    key,
  })

export function noLongerFits({ name, type }: Pick<Model, 'name' | 'type'>, key: string): StreamDBError {
  const message = `Row ${key} of ${name} was deleted, or changed so that this write no longer fits.`
  return new StreamDBError('conflict', message, { type, key })
}

/** What a write's changes are held to. */
export interface Leeway {
  /** It is held to this release's schema. A newer release's write is that release's to judge. */
  mayBeOlder: boolean
  /** A row under the key of an insert may be that very insert. */
  mayHaveLanded: boolean
  /** An API may add fields to a row, which makes it no less the writer's own. */
  mayGainFields: boolean
}

function rebaseUpdate(model: Model, change: RowChange, before: Fields): RowEdit | undefined {
  const { key, value = {}, reverses } = change
  const foreign = foreignUpgrades(model, before, change.upgrades)
  const row = foreign.length ? applyPatches(before, foreign) : before
  const current = upgrade(model, row)
  let patches = carryOver(model, value, change.patches ?? [], row)
  if (reverses) patches = givingWay(whereUnchanged(patches, upgrade(model, reverses), current), current)
  const edited = applyPatches(current, patches)
  if (patches.some((patch) => patch.op !== 'remove' && !hasHolder(edited, patch))) return undefined
  const upgrades = patches.length ? [...foreign, ...upgradesFor(model, row, patches)] : []
  const after =
    current === before && !upgrades.length ? edited : applyPatches(before, [...upgrades, ...patches])
  // Only a row that this write would spoil is its fault. One that a newer release wrote keeps its other fields.
  const spoils =
    !jsonEqual(after, value) &&
    !isReadable(model, key, after) &&
    isReadable(model, key, before) &&
    isReadable(model, key, value)
  return spoils ? undefined : { model, key, before, after, patches, upgrades }
}

function rebaseWhole(
  model: Model,
  change: RowChange,
  before: Fields | undefined,
  { mayHaveLanded, mayGainFields }: Leeway,
): RowEdit | undefined {
  const { key, operation, value, reverses } = change
  if (before && operation === 'insert' && !(mayHaveLanded && isReadable(model, key, before))) return undefined
  // Deleting the whole row would take someone's change with it.
  if (before && reverses && !(mayGainFields ? onlyGainedFields : jsonEqual)(reverses, before))
    return undefined
  const isReversal = reverses !== undefined
  const after = value && !isReversal ? withOldNames(model, upgrade(model, value)) : value
  return { model, key, before, after, whole: value && operation, isReversal }
}

/** What a stored change does to the newest row, in this release's form, or why it cannot be made. */
export function rebase(
  model: Model,
  change: RowChange,
  before: Fields | undefined,
  leeway: Leeway,
): RowEdit | StreamDBError {
  const { type, key, operation, value, patches, reverses } = change
  const edit = patches
    ? before && rebaseUpdate(model, change, before)
    : rebaseWhole(model, change, before, leeway)
  if (!edit) return (operation === 'insert' ? keyTaken : noLongerFits)(model, key)
  if (!leeway.mayBeOlder || !value || !edit.after || reverses !== undefined) return edit
  const issues = issuesOf(model, key, edit.after)
  const isNewer = !!before && foreignUpgrades(model, before, change.upgrades).length > 0
  if (!issues || isNewer || isReadable(model, key, value)) return edit
  const message = `A write of an earlier release fails today's schema: ${showIssues(model, issues)}. Add migrate to ${model.name}, and retry it.`
  return new StreamDBError('invalid-write', message, { cause: issues, type, key })
}

interface EventForm {
  txid: string
  /** Whether updates say what they changed. */
  edits: boolean
  /** Whether updates carry only the changed top-level fields. */
  merges: boolean
}

export function toEvents(edit: RowEdit, form: EventForm): ChangeEvent[] {
  const { model, key, before = null, after, whole, upgrades = [], isReversal } = edit
  const patches = edit.patches && [...upgrades, ...edit.patches]
  const event = (operation: Operation, value?: Fields, edits?: Patch[]): ChangeEvent => ({
    type: model.type,
    key,
    ...(value && { value }),
    headers: { operation, txid: form.txid, ...(form.edits && edits && { edits: edits.map(toEdit) }) },
  })
  if (!after) {
    const deletion = event('delete')
    if (isReversal && form.edits) deletion.headers.requires = { rows: [[model.type, key, before]] }
    return [deletion]
  }
  if (!patches) return [event(whole ?? 'insert', after)]
  if (!form.merges) return [event('update', after, patches)]
  const fields = patches.map(({ path: [name = ''] }) => [name, valueAt(after, [name])] as const)
  const kept = fields.filter(([, field]) => field !== undefined)
  const update = event('update', Object.fromEntries(kept), patches)
  if (kept.length === fields.length) return [update]
  // A merge cannot remove a field, so readers that ignore edits are given the whole row.
  const wholeRow = event('upsert', after, [])
  return form.edits ? [update, wholeRow] : [wholeRow]
}
