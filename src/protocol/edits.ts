// What an update says that it changed, and how every reader applies that. docs/wire-format.md is the reference.
import { amendmentsOf } from './digests'
import type { ChangeEvent, FieldEdit } from './events'
import { canonicalJson, isObject, isTooDeep, jsonEqual, kindOf, MAX_DEPTH, setField, valueAt } from './json'
import type { Fields } from './json'

/** Up to this many are searched one by one for each field of a row. */
const FEW_EDITS = 8

const isList = (items: unknown): boolean =>
  items === undefined || (Array.isArray(items) && !isTooDeep(items, MAX_DEPTH - 1))

function isEdit(edit: unknown): boolean {
  if (!isObject(edit)) return false
  const { path, add, include, exclude, value } = edit
  if (!Array.isArray(path) || !path.length) return false
  for (const name of path) if (typeof name !== 'string') return false
  if (isTooDeep(value, MAX_DEPTH - path.length)) return false
  if (add === undefined) return isList(include) && isList(exclude)
  return Number.isFinite(add) && include === undefined && exclude === undefined
}

/** An event's edits, or nothing where it means only what the State Protocol says. None at all is a restatement. */
export function readEdits({ value, headers }: ChangeEvent): readonly FieldEdit[] | undefined {
  const { operation, edits, digests } = headers
  if (!Array.isArray(edits)) return undefined
  if (!edits.length) return edits
  if (operation !== 'update' || !edits.every(isEdit)) return undefined
  return isObject(digests) && isObject(value) ? [...edits, ...amendmentsOf(value, digests)] : edits
}

/** Whether an edit combines with the field's value, in place of replacing it. */
export const isRelative = ({ add, include, exclude }: FieldEdit): boolean =>
  add !== undefined || !!include || !!exclude

/** Whether an edit gives way to a peer's change of its field. */
export const isConditional = ({ ifMissing, ifEqual }: FieldEdit): boolean =>
  !!ifMissing || ifEqual !== undefined

/** The items that `others` lacks, each once. */
export function itemsNotIn(items: readonly unknown[], others: readonly unknown[]): unknown[] {
  const seen = new Set(others.map(canonicalJson))
  return items.filter((item) => seen.size < seen.add(canonicalJson(item)).size)
}

function editedSet(items: unknown[], { include = [], exclude = [] }: FieldEdit): unknown[] {
  const excluded = new Set(exclude.map(canonicalJson))
  const kept = excluded.size ? items.filter((item) => !excluded.has(canonicalJson(item))) : items
  return kept.concat(itemsNotIn(include, kept))
}

function editedField(held: unknown, edit: FieldEdit, written: unknown): unknown {
  if (edit.ifEqual !== undefined) return jsonEqual(held, edit.ifEqual) ? edit.value : held
  if (edit.add !== undefined) {
    const sum = typeof held === 'number' ? held + edit.add : NaN
    return Number.isFinite(sum) ? sum : written
  }
  if (edit.include || edit.exclude) return Array.isArray(held) ? editedSet(held, edit) : written
  return edit.ifMissing && kindOf(held) === kindOf(written) ? held : written
}

/**
 * Returns `row` with the edits applied in order. `written` gives what the writer had in an edit's field.
 *
 * Neither `row` nor what `written` gives is changed: each object on the way to an edited field is copied, once for
 * all the edits. Only own fields are followed, so no path reaches a prototype. An edit whose holder is gone is dropped.
 */
export function applyEdits<Edit extends FieldEdit>(
  row: Fields,
  edits: readonly Edit[],
  written: (edit: Edit) => unknown,
): Fields {
  const result = { ...row }
  let copies: Set<unknown> | undefined
  for (const edit of edits) {
    const { path } = edit
    let holder: Fields | undefined = result
    for (let depth = 0; holder && depth < path.length - 1; depth++) {
      const name = path[depth] as string
      const child = valueAt(holder, [name])
      const copy = isObject(child) ? (copies?.has(child) ? child : { ...child }) : undefined
      if (copy) setField(holder, name, copy)
      ;(copies ??= new Set()).add(copy)
      holder = copy
    }
    if (!holder) continue
    const name = path[path.length - 1] as string
    setField(
      holder,
      name,
      editedField(Object.hasOwn(holder, name) ? holder[name] : undefined, edit, written(edit)),
    )
  }
  return result
}

function isEdited(edits: readonly FieldEdit[], name: string): boolean {
  for (const { path } of edits) if (path[0] === name) return true
  return false
}

/** Whether the writer saw this very row, and replaced some of its fields. It allocates nothing. */
function onlyReplaces(row: Fields, edits: readonly FieldEdit[], value: Fields): boolean {
  if (edits.length > FEW_EDITS) return false
  for (const edit of edits) if (edit.path.length > 1 || isConditional(edit) || isRelative(edit)) return false
  let extra = 0
  for (const name in value) {
    if (!isEdited(edits, name) && !jsonEqual(value[name], row[name])) return false
    if (!Object.hasOwn(row, name)) return false
    extra++
  }
  for (const _ in row) extra--
  return extra === 0
}

/** The row after an update with these edits. With no race that is usually the event's own `value`, which saves a copy. */
export function applyUpdate(row: Fields, edits: readonly FieldEdit[], value: Fields): Fields {
  return onlyReplaces(row, edits, value) ? value : applyEdits(row, edits, ({ path }) => valueAt(value, path))
}

/** The row after an event, for a reader that knows only the State Protocol. `merges` is `updates: 'merge'`. */
export function applyPlainly<Value>(
  before: unknown,
  { value, headers }: ChangeEvent<Value>,
  merges: boolean,
): Value | undefined {
  if (headers.operation === 'delete') return undefined
  const isPartial = merges && headers.operation === 'update' && isObject(before) && isObject(value)
  return isPartial ? { ...before, ...value } : value
}
