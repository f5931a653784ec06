import { useEffect, useState } from 'react'
import { ignore } from '../../src/support/async'
import { acquireDocument } from '../../src/yjs/open'
import type { DocumentsDB } from '../../src/yjs/open'
import type { SharedDocument } from '../../src/yjs/shared-document'

export type Key = string | number | undefined

/** Holds a document open while the component is mounted, and gives it once it has loaded. */
export function useSharedDocument(db: DocumentsDB, name: string, key: Key): SharedDocument | undefined {
  const [held, setHeld] = useState<{ db: object; name: string; key: Key; shared: SharedDocument }>()
  useEffect(() => {
    if (key === undefined || db.status.connection === 'closed') return
    const [shared, release] = acquireDocument(db, name, key)
    let isWanted = true
    shared.loaded.then(() => isWanted && setHeld({ db, name, key, shared }), ignore)
    return () => {
      isWanted = false
      setHeld(undefined)
      release()
    }
  }, [db, name, key])
  return held?.db === db && held.name === name && held.key === key ? held.shared : undefined
}
