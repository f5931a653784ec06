import { useCallback, useEffect, useLayoutEffect, useMemo, useState, useSyncExternalStore } from 'react'
import { ignore } from '../../src/support/async'
import type { DocumentsDB, DocumentsName } from '../../src/yjs/open'
import { TextBinding } from '../../src/yjs/text-binding'
import type { TextField } from '../../src/yjs/text-binding'
import { useSharedDocument } from './use-shared-document'
import type { Key } from './use-shared-document'

/** The props of one `<input>` or `<textarea>`. Give it no `value`. */
export interface TextProps {
  ref(field: TextField | null): void
  /** Until the document has loaded, and once the database has closed. */
  readOnly: boolean
}

/**
 * Binds a form field to the text of one row's document. Typing renders no component.
 * @example <textarea {...useText(db, 'bodies', issueId)} />
 */
export function useText<DB extends DocumentsDB>(db: DB, name: DocumentsName<DB>, key: Key): TextProps {
  const shared = useSharedDocument(db, name, key)
  const [field, setField] = useState<TextField | null>(null)
  // The field must be bound as it becomes writable. React 18 warns of a layout effect on a server.
  const useCommitEffect = typeof document === 'undefined' ? useEffect : useLayoutEffect
  useCommitEffect(() => {
    if (!field || !shared) return
    const binding = new TextBinding(field, shared)
    return () => binding.unbind()
  }, [field, shared])
  const readOnly = useSyncExternalStore(
    useCallback((listener) => (shared ? db.subscribeStatus(listener) : ignore), [db, shared]),
    () => !shared || db.status.connection === 'closed',
    () => true,
  )
  return useMemo(() => ({ ref: setField, readOnly }), [readOnly])
}
