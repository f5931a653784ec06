import * as Y from 'yjs'

/**
 * Makes a document as new, while editors stay bound to it. Yjs has no call for that, so this is the one place that
 * changes its fields. First everything is deleted, which observers see. Then the document forgets that it ever had it.
 * It takes a new client id, since updates under the old one may still be retried.
 */
export function emptyDoc(doc: Y.Doc, origin: unknown): void {
  const deleteAll = (transaction: Y.Transaction): void => {
    for (const type of doc.share.values()) {
      for (let item = type._start; item; item = item.right) item.delete(transaction)
      for (const item of type._map.values()) item.delete(transaction)
    }
  }
  try {
    Y.transact(doc, deleteAll, origin, false)
  } finally {
    for (const type of doc.share.values()) {
      type._start = null
      type._length = 0
      type._map.clear()
      type._searchMarker?.splice(0)
    }
    doc.store.clients.clear()
    doc.store.pendingStructs = doc.store.pendingDs = null
    doc.clientID = new Y.Doc().clientID
  }
}
