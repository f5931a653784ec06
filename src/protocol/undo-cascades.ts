// Only an app with an extension needs this, so the extension brings it.
import type { Model } from './definition'
import type { RowEdit, RowSource } from './draft'
import { extensionsOf } from './extension'

/**
 * What is left of an undo's edits, which already hold the reverse of their write's cascades. A row is left alone if it
 * would take more than those with it, as one is that has been changed since. A dependent row moves only with its parent.
 */
export function trimUndo(models: Iterable<Model>, edits: RowEdit[], source: RowSource): RowEdit[] {
  const extensions = extensionsOf(models)
  const idOf = ({ model, key }: RowEdit): string => JSON.stringify([model.name, key])
  const all = new Set(edits.map(idOf))
  const takesNoMore = (edit: RowEdit): boolean =>
    extensions.every(({ cascade }) => cascade(edit, source).every((each) => all.has(idOf(each))))
  const kept = new Set(edits.filter((edit) => !edit.model.extension && takesNoMore(edit)).map(idOf))
  return edits.filter((edit) => {
    const { model, before, after } = edit
    const { collection, field = '' } = model.parent ?? {}
    return kept.has(model.extension ? JSON.stringify([collection, (before ?? after)?.[field]]) : idOf(edit))
  })
}
