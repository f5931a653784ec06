import { useCallback, useSyncExternalStore } from 'react'
import { refusedEdits } from '../../src/yjs/open'
import type { DocumentsDB, DocumentsName } from '../../src/yjs/open'
import { NONE } from '../../src/yjs/open-documents'
import type { RefusedEdits } from '../../src/yjs/refused'

/**
 * The refused edits of all documents, also of those that are closed or gone.
 * @example useRefusedEdits(db, 'bodies').map(({ key, text }) => <pre key={key}>{text}</pre>)
 */
export function useRefusedEdits<DB extends DocumentsDB>(
  db: DB,
  name: DocumentsName<DB>,
): readonly RefusedEdits[] {
  const subscribe = useCallback(
    (listener: () => void) => {
      const subscription = db.outbox.subscribeChanges(listener, { includeInitialState: true })
      return () => subscription.unsubscribe()
    },
    [db],
  )
  return useSyncExternalStore(
    subscribe,
    () => refusedEdits(db, name),
    () => NONE,
  )
}
