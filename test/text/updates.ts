import { randomUUID } from 'node:crypto'
import * as Y from 'yjs'
import { call } from '../server/support/world'

export const base64 = (bytes) => Buffer.from(bytes).toString('base64')

/** The update that inserts `words` at the start of `doc`. */
export function inserting(words, doc = new Y.Doc()) {
  const before = Y.encodeStateVector(doc)
  doc.getText('text').insert(0, words)
  return base64(Y.encodeStateAsUpdate(doc, before))
}

export const editCall = (update, more = {}) =>
  call('bodies:edit', { key: '1', id: randomUUID(), update, ...more })

const TEXT = [1, 4, ...Buffer.from('text')]

export const BAD_UPDATES = {
  'not base64': '%%%%',
  empty: '',
  noise: base64([200, 13, 255, 7, 1, 99]),
  'cut short': inserting('a longer text than this').slice(0, 28),
  'a count with no items': base64([1, 255, 255, 255, 255, 7, 9, 0]),
  'an empty item': base64([1, 1, 9, 0, 4, ...TEXT, 0, 0]),
  'an item that follows a later one of its own': base64([1, 2, 9, 0, 4, ...TEXT, 1, 88, 132, 9, 5, 1, 89, 0]),
  oversized: inserting('x'.repeat(1_100_000)),
}

/** The event that adds an update to document 1 of a plain stream. */
export const updateEvent = (key, update) => ({
  type: 'state:bodies',
  key,
  value: { parent: '1', update },
  headers: { operation: 'insert' },
})
