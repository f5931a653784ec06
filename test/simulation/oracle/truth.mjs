// What the stream means to each kind of reader. Nothing in oracle/ imports the library.

/** The app's collections. Updates of a `tag` carry only the changed fields. */
export const COLLECTIONS = { note: 'notes', tag: 'tags' }

export const rowId = ({ type, key }) => `${type}/${key}`
export const valueAt = (row, path) => path.reduce((inside, name) => inside?.[name], row)
export const isRestatement = ({ headers }) => headers.edits?.length === 0

/** The rows after each append, as maps from `rowId` to `{ type, key, value }`. */
export class Truth {
  #appends
  #fold
  #states = [new Map()]

  constructor(appends, foldEvent = fold) {
    this.#appends = appends
    this.#fold = foldEvent
  }

  rowsAfter(count) {
    while (this.#states.length <= count) {
      const rows = new Map(this.#states.at(-1))
      for (const event of this.#appends[this.#states.length - 1]) this.#fold(rows, event)
      this.#states.push(rows)
    }
    return this.#states[count]
  }

  get latest() {
    return this.rowsAfter(this.#appends.length)
  }
}

/** A reader that knows only the State Protocol: it takes `value`, and has never heard of `edits`. */
export function plainFold(rows, event) {
  const { type, key, value, headers } = event
  if (headers.control === 'reset') rows.clear()
  // A handler's record of what it has applied is no row.
  if (headers.control || type.startsWith('streamdb:')) return
  const id = rowId(event)
  const kept = type === 'tag' && headers.operation === 'update' ? rows.get(id)?.value : undefined
  if (headers.operation === 'delete') rows.delete(id)
  else rows.set(id, { type, key, value: { ...kept, ...value } })
}

export const VOIDED = 'streamdb:voided'

/** Whether an event's write is void. A verdict is kept among the rows, until a reset. */
function isVoid(rows, { headers: { txid, requires } }) {
  const idOf = (key) => rowId({ type: VOIDED, key })
  if (!requires) return rows.has(idOf(txid))
  const holds = ([type, key, row]) => same(rows.get(rowId({ type, key }))?.value, row ?? undefined)
  if ((requires.rows ?? []).every(holds) && !requires.writes?.some((id) => rows.has(idOf(id))))
    rows.delete(idOf(txid))
  else rows.set(idOf(txid), { type: VOIDED, key: txid, value: {} })
  return rows.has(idOf(txid))
}

/** A reader that applies `edits` and `requires`, by docs/wire-format.md. */
export function fold(rows, event) {
  const { type, key, value, headers } = event
  if (isVoid(rows, event) || isRestatement(event)) return
  if (!headers.edits || headers.operation !== 'update') return plainFold(rows, event)
  const row = rows.get(rowId(event))?.value
  if (!row) return
  const edits = headers.edits.map((edit) => ({ ...edit, to: valueAt(value, edit.path) }))
  rows.set(rowId(event), { type, key, value: edits.reduce((all, edit) => edited(all, edit) ?? all, row) })
}

/** The row after one edit, or nothing if the object that holds the field is gone. */
export function edited(row, edit, [name, ...inner] = edit.path) {
  if (inner.length && typeof row[name] !== 'object') return undefined
  const field = inner.length ? edited(row[name], edit, inner) : fieldAfter(row[name], edit)
  const { [name]: _, ...others } = row
  return field === undefined ? others : { ...row, [name]: field }
}

function fieldAfter(field, { to, add, include, exclude, ifMissing, ifEqual, value }) {
  if (ifEqual !== undefined) return same(field, ifEqual) ? value : field
  if (ifMissing) return field ?? to
  if (add !== undefined && typeof field === 'number') return field + add
  if (!(include || exclude) || !Array.isArray(field)) return to
  const kept = field.filter((item) => !exclude?.includes(item))
  return [...kept, ...(include ?? []).filter((item) => !kept.includes(item))]
}

/** The key's field and the fields that only a device has are not compared. */
const isData = (name) => name !== 'id' && name[0] !== '$' && name[0] !== '_'

export function same(a, b) {
  if (typeof a !== 'object' || typeof b !== 'object') return a === b
  for (const name in a) if (isData(name) && !same(a[name], b[name])) return false
  for (const name in b) if (isData(name) && !(name in a)) return false
  return true
}

export const show = (row) =>
  JSON.stringify(row, (name, value) => (isData(name) ? value : undefined))?.slice(0, 200) ?? 'nothing'
