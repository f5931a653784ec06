// The State Protocol's fold, and what a write means. Nothing in oracle/ imports the library.

/** The app's collections. Updates of a `tag` carry only the changed fields. */
export const COLLECTIONS = { note: 'notes', tag: 'tags' }

export const rowId = ({ type, key }) => `${type}/${key}`

/** The rows after each append, as maps from `rowId` to `{ type, key, value }`. */
export class Truth {
  #appends
  #states = [new Map()]

  constructor(appends) {
    this.#appends = appends
  }

  rowsAfter(count) {
    while (this.#states.length <= count) {
      const rows = new Map(this.#states.at(-1))
      for (const event of this.#appends[this.#states.length - 1]) fold(rows, event)
      this.#states.push(rows)
    }
    return this.#states[count]
  }
}

function fold(rows, event) {
  const { type, key, value, headers } = event
  if (headers.control === 'reset') rows.clear()
  if (headers.control) return
  const id = rowId(event)
  const kept = type === 'tag' && headers.operation === 'update' ? rows.get(id)?.value : undefined
  if (headers.operation === 'delete') rows.delete(id)
  else rows.set(id, { type, key, value: { ...kept, ...value } })
}

/** A write is a list of edits: `{ put: row }`, `{ path, to }` for one field, or neither for a delete. */
export function applyEdits(rows, edits) {
  const results = edits.map((edit) => {
    if (!edit.path) return edit.put
    const row = rows.get(rowId(edit))?.value
    const [name, inner] = edit.path
    if (!row || (inner && !row[name])) return null
    return { ...row, [name]: inner ? { ...row[name], [inner]: edit.to } : edit.to }
  })
  if (results.includes(null)) return
  edits.forEach(({ type, key }, index) => {
    if (results[index]) rows.set(rowId({ type, key }), { type, key, value: results[index] })
    else rows.delete(rowId({ type, key }))
  })
}

/** Whether events, or an outbox row's changes, say what the edits said. */
export function carries(changes, edits) {
  const matches = (edit, { type, key, value }) =>
    type === edit.type &&
    key === edit.key &&
    (edit.path
      ? edit.path.reduce((inside, name) => inside?.[name], value) === edit.to
      : same(value, edit.put))
  return changes.length === edits.length && edits.every((edit, index) => matches(edit, changes[index]))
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
