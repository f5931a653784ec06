import * as Y from 'yjs'

/**
 * Makes a document as new, while editors stay bound to it. Yjs has no call for that, so this is the one place that
 * changes its fields. First everything is deleted, which observers see. Then the document forgets that it ever had it.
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
    doc.on('beforeTransaction', dropVoidSteps)
  }
}

type Step = Y.UndoManager['undoStack'][number]

/**
 * An editor's undo step may be from before the document was emptied. Undoing a refused deletion would then put the text
 * there twice. A manager shows itself only as the origin of its undo, so that is when it loses such steps, and all
 * before them. It marks what it can restore with `keep`, which no item that came in afresh has.
 */
function dropVoidSteps({ origin }: Y.Transaction, { store }: Y.Doc): void {
  if (!(origin instanceof Y.UndoManager)) return
  const isKept = (client: number, clock: number): boolean => {
    const item = clock < Y.getState(store, client) && Y.getItem(store, Y.createID(client, clock))
    return item instanceof Y.Item && item.deleted && item.keep
  }
  const isVoid = ({ deletions: { clients } }: Step): boolean =>
    clients.size > 0 && ![...clients].some(([client, all]) => all.some(({ clock }) => isKept(client, clock)))
  for (const steps of [origin.undoStack, origin.redoStack]) steps.splice(0, steps.findLastIndex(isVoid) + 1)
}
