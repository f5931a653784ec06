import type { Awareness } from 'y-protocols/awareness'
import type { Doc } from 'yjs'
import type { AnyStreamDB } from '../db/types'
import { requireOption } from '../support/errors'
import type { DocumentsExtension } from './definition'
import { internalsOf } from './open-documents'
import type { OpenDocuments } from './open-documents'
import type { RefusedEdits } from './refused'
import type { DocumentRow } from './rows'
import type { SharedDocument } from './shared-document'

/** Any database, as far as documents go. */
export type DocumentsDB = AnyStreamDB & { readonly collections: object }

/** The names of a database's collections of documents. */
export type DocumentsName<DB extends DocumentsDB> = {
  [Name in keyof DB['collections'] & string]: DB['collections'][Name] extends { toArray: (infer Row)[] }
    ? string extends keyof Row
      ? Name
      : keyof DocumentRow extends keyof Row
        ? Name
        : never
    : Name
}[keyof DB['collections'] & string]

/** What `openDocument` returns. */
export interface DocumentHandle {
  /** Every change to it is saved and sent. All who open one document of one database get the same. */
  readonly doc: Doc
  /** With a handler it has the other tabs and devices. With a plain stream it has only this one. */
  readonly awareness: Awareness
  /** Resolves once `doc` has its content. Rejects if the document or the database closes first. */
  readonly loaded: Promise<void>
  /** The edits that were refused, and that `doc` therefore lacks. */
  readonly refused: RefusedEdits | undefined
  /** Calls `listener` when `refused` changes. Returns the undo. */
  subscribe(this: void, listener: () => void): () => void
  close(this: void): void
}

function documentsOf(db: DocumentsDB, name: string): OpenDocuments {
  const tab = internalsOf(db)
  requireOption(tab, 'Documents need a database, from createStreamDB.')
  const extension = tab.models.find((model) => model.name === name)?.extension
  const documents = (extension as Partial<DocumentsExtension> | undefined)?.documents
  requireOption(documents, `${name} is not a collection of documents. Declare it with documents({ parent }).`)
  return documents
}

export function acquireDocument(
  db: DocumentsDB,
  name: string,
  key: string | number,
): [SharedDocument, () => void] {
  const documents = documentsOf(db, name)
  requireOption(
    typeof key === 'number' || (typeof key === 'string' && key),
    `A document of ${name} needs the key of its row.`,
  )
  return documents.acquire(db, String(key))
}

/**
 * Opens the document of one row, and keeps it in step until `close()`.
 * @example
 * const { doc, loaded, close } = openDocument(db, 'bodies', issueId)
 * await loaded
 * doc.getText('text').insert(0, 'Hello')
 */
export function openDocument<DB extends DocumentsDB>(
  db: DB,
  name: DocumentsName<DB>,
  key: string | number,
): DocumentHandle {
  const [shared, release] = acquireDocument(db, name, key)
  const listeners = new Set<() => void>()
  const tell = (): void => listeners.forEach((listener) => listener())
  shared.listeners.add(tell)
  return {
    doc: shared.doc,
    loaded: shared.loaded,
    get awareness() {
      return shared.awareness
    },
    get refused() {
      return shared.refused
    },
    subscribe(listener) {
      listeners.add(listener)
      return () => void listeners.delete(listener)
    },
    close() {
      if (shared.listeners.delete(tell)) release()
    },
  }
}

/** The refused edits of all documents, also of those that are closed or gone. It changes when `db.outbox` does. */
export const refusedEdits = <DB extends DocumentsDB>(
  db: DB,
  name: DocumentsName<DB>,
): readonly RefusedEdits[] => documentsOf(db, name).refused
