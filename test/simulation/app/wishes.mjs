// A plan holds wishes such as `note/1 a`, which stay valid however it is shrunk. They become changes only
// when their step runs, to fit the row that is there then.
import { NAME_IN } from '../oracle/releases.mjs'
import { COLLECTIONS, edited } from '../oracle/truth.mjs'

const LABELS = ['red', 'green', 'blue']

export const ROWS = ['note/1', 'note/2', 'note/3', 'note/4', 'tag/1', 'tag/2']
/** A field to set, count up or toggle a label in; a field to remove; or the whole row. */
export const WISHES = [
  ...['a', 'a', 'b', 'b', 'deep.x', 'deep.y', 'likes', 'likes', 'labels', 'labels'],
  ...['-b', '-deep', 'put', 'put', 'delete'],
]

/**
 * The change that grants a wish, as oracle/intent.mjs defines it. `to` is a value that no other write has. With two
 * releases, a note also has the field that `release` names, and a wish for `b` goes there.
 */
export function toChange(wish, rowAt, { to, at, merges, release }) {
  const [, type, key, what] = /(\w+)\/(\w+) (.+)/.exec(wish)
  const row = rowAt(type, key)
  if (row && what === 'delete') return { type, key }
  const name = type === 'note' && NAME_IN[release]
  if (row && name && what === 'b')
    return { type, key, edits: [{ path: [name], to }], hadCaption: 'caption' in row }
  const edit = row && what !== 'put' && toEdit(what, row, to, at)
  if (!edit)
    return {
      type,
      key,
      put: { id: key, a: to, deep: { x: to }, likes: 0, labels: [], ...(name && { [name]: to }) },
    }
  return { type, key, edits: [merges ? edit : { path: edit.path, to: edit.to }] }
}

function toEdit(what, row, to, at) {
  const path = what.replace('-', '').split('.')
  const field = row[path[0]]
  if (what[0] === '-') return field === undefined ? { path: ['a'], to } : { path, to: undefined }
  if (what === 'a' || what === 'b') return { path, to }
  if (field === undefined) return undefined
  if (path[1]) return { path, to }
  const label = LABELS[at % LABELS.length]
  const edit =
    what === 'likes'
      ? { path, add: [1, 2, 5, -1][at % 4] }
      : { path, [field.includes(label) ? 'exclude' : 'include']: [label] }
  return { ...edit, to: edited(row, edit)[what] }
}

/** Makes the changes as an app would, with the `tx` of `db.write`. */
export function makeChanges(tx, changes) {
  for (const { type, key, put, edits } of changes) {
    const rows = tx[COLLECTIONS[type]]
    if (put) rows.upsert(put)
    else if (!edits) rows.delete(key)
    else rows.update(key, (draft) => edits.forEach((edit) => setField(draft, edit)))
  }
}

function setField(draft, { path, to }) {
  const holder = path[1] ? draft[path[0]] : draft
  if (to === undefined) delete holder[path.at(-1)]
  else holder[path.at(-1)] = to
}
