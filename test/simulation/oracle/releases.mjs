// Two releases of the app, by docs/schema-changes.md. The second has renamed a note's field, and has `migrate` for it.
import { rowId } from './truth.mjs'

/** What each release calls that field. */
export const NAME_IN = { 1: 'caption', 2: 'title' }

/** A note as the second release reads it. The old name wins, since only a later write can have left it there. */
export const migrated = ({ caption, ...row }) => (caption === undefined ? row : { ...row, title: caption })

/**
 * A write's changes as a tab of `release` must show and send them, whichever release made them.
 *
 * The second release writes the new name, and removes the old one where it would hide that. The first knows nothing of the
 * new name, but removes the old one where the write says that it had to.
 */
export function inRelease(release, changes, rows) {
  return changes?.map((change) => {
    const { type, put, edits, hadCaption } = change
    if (type !== 'note') return change
    if (put) return release === 2 ? { ...change, put: migrated(put) } : change
    const [{ path: [name], to } = { path: [] }] = edits ?? []
    if (name !== 'title' && !(name === 'caption' && release === 2)) return change
    const { caption = to } = rows.get(rowId(change))?.value ?? {}
    const removesCaption =
      release === 2 ? caption !== to : hadCaption && 'caption' in (rows.get(rowId(change))?.value ?? {})
    return { ...change, edits: [...(removesCaption ? [{ path: ['caption'] }] : []), { path: ['title'], to }] }
  })
}
