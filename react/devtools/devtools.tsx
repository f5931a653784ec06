import { useState } from 'react'
import type { ReactElement, SyntheticEvent } from 'react'
import { useSyncStatus } from '../index'
import type { InspectedDB } from './inspected'
import { Panel } from './panel'
import { Shadow } from './shadow'

/** The props of `StreamDBDevtools`. */
export interface StreamDBDevtoolsProps {
  /** With no database, nothing is shown. */
  db: InspectedDB | null | undefined
  /** Starts with the panel open, in place of its button. */
  defaultOpen?: boolean
  /** Omitted: follows the system. */
  theme?: 'light' | 'dark'
}

/** Typing in the panel must not set off the app's shortcuts, nor a click its handlers. */
const keepFromApp = (event: SyntheticEvent): void => event.stopPropagation()

/** A panel over the page that shows a database's connection, rows, events, outbox and storage. */
export function StreamDBDevtools({
  db,
  defaultOpen = false,
  theme,
}: StreamDBDevtoolsProps): ReactElement | null {
  const [open, setOpen] = useState(defaultOpen)
  const connection = useSyncStatus(db, (status) => status.connection)
  // A new database gets a new panel, so that nothing of the last user's is left in it.
  const [shown, setShown] = useState({ db, count: 0 })
  if (shown.db !== db) setShown({ db, count: shown.count + 1 })
  // Focus follows the user's own opening and closing, and is never taken on mount.
  const [takeFocus, setTakeFocus] = useState(false)
  if (!db) return null

  function toggle(): void {
    setOpen(!open)
    setTakeFocus(true)
  }
  return (
    <Shadow>
      <div
        className="root"
        lang="en"
        data-theme={theme}
        onClick={keepFromApp}
        onChange={keepFromApp}
        onKeyDown={keepFromApp}
        onKeyUp={keepFromApp}
        onFocus={() => setTakeFocus(false)}
      >
        {open ? (
          <Panel key={shown.count} db={db} takeFocus={takeFocus} onClose={toggle} />
        ) : (
          <button
            type="button"
            className="launcher"
            aria-label="Open StreamDB devtools"
            title={`StreamDB: ${connection}`}
            autoFocus={takeFocus}
            onClick={toggle}
          >
            <span className="dot" data-state={connection} />
            StreamDB
          </button>
        )}
      </div>
    </Shadow>
  )
}
