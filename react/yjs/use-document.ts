import { useCallback, useMemo, useSyncExternalStore } from 'react'
import type { Awareness } from 'y-protocols/awareness'
import type { Doc } from 'yjs'
import type { DocumentsDB, DocumentsName } from '../../src/yjs/open'
import type { RefusedEdits } from '../../src/yjs/refused'
import { useSharedDocument } from './use-shared-document'
import type { Key } from './use-shared-document'

/** What `useDocument` returns. There is no `doc` until it has loaded, so an editor never starts on an empty one. */
export type DocumentState =
  | { loaded: false; doc: undefined; awareness: undefined; refused: undefined }
  | { loaded: true; doc: Doc; readonly awareness: Awareness; refused: RefusedEdits | undefined }

const LOADING: DocumentState = { loaded: false, doc: undefined, awareness: undefined, refused: undefined }

/**
 * Holds the document of one row open while the component is mounted.
 * @example
 * const { doc, awareness } = useDocument(db, 'bodies', issueId)
 * return doc && <Editor doc={doc} awareness={awareness} />
 */
export function useDocument<DB extends DocumentsDB>(
  db: DB,
  name: DocumentsName<DB>,
  key: Key,
): DocumentState {
  const shared = useSharedDocument(db, name, key)
  const subscribe = useCallback(
    (listener: () => void) => {
      shared?.listeners.add(listener)
      return () => void shared?.listeners.delete(listener)
    },
    [shared],
  )
  const refused = useSyncExternalStore(
    subscribe,
    () => shared?.refused,
    () => undefined,
  )
  return useMemo(() => {
    if (!shared) return LOADING
    return {
      loaded: true,
      doc: shared.doc,
      refused,
      get awareness() {
        return shared.awareness
      },
    }
  }, [shared, refused])
}
