import type { StandardSchemaV1 } from '@standard-schema/spec'
import type { CollectionOptions, Model } from '../protocol/definition'
import type { RowEdit, RowSource } from '../protocol/draft'
import type { Extension } from '../protocol/extension'
import { jsonEqual } from '../protocol/json'
import { trimUndo } from '../protocol/undo-cascades'
import { requireOption, WriteRefusedError } from '../support/errors'
import { DocumentMutators } from './mutators'
import { OpenDocuments } from './open-documents'
import { editName, headKey, rowSchema, tidyName } from './rows'
import type { DocumentRow, Shape, TidyArgs } from './rows'
import { fieldText } from './seed'

/** The options of `documents`. */
export interface DocumentsOptions<Parent extends string = string> {
  /** The collection whose rows each have one document. */
  parent: Parent
  /** The field of that row which gives `doc.getText('text')` its first content, and then follows it. */
  text?: string
}

/** What `documents` returns. */
export interface DocumentsDefinition<Parent extends string = string> {
  schema: StandardSchemaV1<DocumentRow>
  syncMode: 'lazy'
  indexes: [['parent']]
  parent: { collection: Parent; field: 'parent' }
  extend: NonNullable<CollectionOptions['extend']>
}

export interface DocumentsExtension extends Extension {
  documents: OpenDocuments
}

/**
 * Declares a collection of Yjs documents, one for each row of `parent`. A document is seen by those who see its row,
 * and goes when the row goes.
 * @example
 * const state = createStateSchema({
 *   issues: { schema: issue, primaryKey: 'id' },
 *   bodies: documents({ parent: 'issues', text: 'description' }),
 * })
 */
export function documents<const Parent extends string>(
  options: DocumentsOptions<Parent>,
): DocumentsDefinition<Parent> {
  requireOption(typeof options?.parent === 'string', 'documents needs parent, the name of a collection.')
  return {
    schema: rowSchema,
    syncMode: 'lazy',
    indexes: [['parent']],
    parent: { collection: options.parent, field: 'parent' },
    extend: (model, models) => extensionFor(shapeOf(options, model, models)),
  }
}

function shapeOf({ parent: name, text }: DocumentsOptions, model: Model, models: readonly Model[]): Shape {
  const parent = models.find((other) => other.name === name && !other.parent)
  requireOption(parent, `The parent of ${model.name} must be a collection of rows, and ${name} is not one.`)
  requireOption(
    text === undefined ||
      (typeof text === 'string' && text !== parent.primaryKey && !parent.fields.get(text)),
    `The text of ${model.name} must be a field of ${name} that is not its key, a counter or a set.`,
  )
  const isTaken = models.some(({ extension }) => {
    const other = (extension as Partial<DocumentsExtension> | undefined)?.documents?.shape
    return text !== undefined && other?.parent === parent && other.text === text
  })
  requireOption(!isTaken, `${name}.${text} is the text of two collections of documents.`)
  return { model, parent, text }
}

function check(shape: Shape, { model, key, before, after, isReversal }: RowEdit): void {
  const { parent, text } = shape
  const remedy = `Edit the document, with openDocument(db, '${shape.model.name}', key).`
  // An undo brings back the rows that went with their parent.
  if (model === shape.model && !isReversal)
    throw new WriteRefusedError(`The rows of ${model.name} cannot be written. ${remedy}`)
  if (model !== parent || text === undefined || !before || !after) return
  if (!parent.migrate && jsonEqual(before[text], after[text])) return
  if (fieldText(shape, key, before) !== fieldText(shape, key, after))
    throw new WriteRefusedError(
      `${parent.name}.${text} follows its document, so it cannot be written. ${remedy}`,
    )
}

/** An upsert that has waited holds the text as it was then. A handler would refuse that, and a plain stream take it. */
function withCurrentText({ model, parent, text }: Shape, edit: RowEdit, source: RowSource): RowEdit {
  const { key, before, after, whole } = edit
  if (edit.model !== parent || text === undefined || !whole || !after) return edit
  const current = before?.[text]
  const isStale = current !== undefined && current !== after[text] && source.value(model, headKey(key))
  return isStale ? { ...edit, after: { ...after, [text]: current } } : edit
}

function extensionFor(shape: Shape): DocumentsExtension {
  const mutators = new DocumentMutators(shape)
  const documents = new OpenDocuments(shape)
  /**
   * On a plain stream a document outlives its row if a back end deletes that, or if an edit crosses the delete. It must
   * not become the document of a new row with the same key.
   */
  const cascade = ({ model, key, before, after, isReversal }: RowEdit, source: RowSource): RowEdit[] => {
    const isNew = !before && !isReversal && documents.isOnPlainStream
    return model === shape.parent && (!after || isNew) ? mutators.erase(source, key, isNew) : []
  }
  return {
    documents,
    mutators: {
      [editName(shape)]: mutators.edit.bind(mutators),
      [tidyName(shape)]: mutators.tidy.bind(mutators),
    },
    check: (edit) => check(shape, edit),
    cascade,
    complete: (edits, source) => [
      ...(documents.isOnPlainStream ? edits.map((edit) => withCurrentText(shape, edit, source)) : edits),
      ...edits.flatMap((edit) => cascade(edit, source)),
    ],
    unsettledBy: ({ model, after }) =>
      model === shape.model && shape.text !== undefined
        ? (after as DocumentRow | undefined)?.parent
        : undefined,
    settling(source, key) {
      const args: TidyArgs = { key, id: crypto.randomUUID() }
      return mutators.tidy(source, args).length ? { name: tidyName(shape), args } : undefined
    },
    trimUndo,
    compaction(source, moved) {
      const keys =
        moved?.flatMap(({ model, key }) =>
          model === shape.parent && source.value(shape.model, headKey(key)) ? key : [],
        ) ?? mutators.rowsOf(source, {}).map(({ parent }) => parent)
      return [...new Set(keys)].map((key) => ({
        name: tidyName(shape),
        args: { key, id: crypto.randomUUID(), merge: 'all' } satisfies TidyArgs,
      }))
    },
    start: (db, queue) => documents.start(db, queue),
    beforeLogout: () => documents.beforeLogout?.(),
  }
}
