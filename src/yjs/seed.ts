import * as Y from 'yjs'
import type { Fields } from '../protocol/json'
import { outputRow } from '../protocol/rows'
import { fnv1a } from '../support/fnv1a'
import { TEXT } from './rows'
import type { Shape } from './rows'
import { toBase64 } from './updates'

/** A document's first content, which is the text of its parent's field. */
export interface Seed {
  id: string
  /** Absent if there is no text. */
  update: string | undefined
}

/** The parent's text as collections show it, so with its default and after `migrate`. */
export function fieldText({ parent, text }: Shape, key: string, row: Fields): string {
  const value = text === undefined ? '' : (outputRow(parent, key, row) ?? row)[text]
  return typeof value === 'string' ? value : ''
}

/** Until the first edit is confirmed, every keystroke asks for the same seed. */
let latest: { text: string; seed: Seed } | undefined

/**
 * Two devices may start a document at once, or a week apart and offline. The Yjs client that inserts the text is named
 * by a hash of it, so both make the very same update, and the text is there once.
 */
export function seedOf(text: string): Seed {
  if (!text) return { id: '', update: undefined }
  if (latest?.text !== text) {
    const doc = new Y.Doc()
    doc.clientID = fnv1a(text) >>> 0
    doc.getText(TEXT).insert(0, text)
    latest = { text, seed: { id: doc.clientID.toString(36), update: toBase64(Y.encodeStateAsUpdate(doc)) } }
  }
  return latest.seed
}
