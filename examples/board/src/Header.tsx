import { useEffect } from 'react'
import { useSyncStatus } from 'streamdb/react'
import { ConnectionBadge } from '../../shared/ConnectionBadge'
import { db } from './db'
import { IconButton } from './IconButton'
import { setSwitch, useSwitch } from './switches'
import type { SwitchName } from './switches'

export function Header() {
  const status = useSyncStatus(db)
  const refusing = useSwitch('refuse')

  useEffect(() => {
    addEventListener('keydown', undoOnShortcut)
    return () => removeEventListener('keydown', undoOnShortcut)
  }, [])

  return (
    <header className="top">
      <h1 className="row">
        <img src="/icon.svg" alt="" width="28" height="28" /> <span>Board</span>
      </h1>
      <ConnectionBadge status={status} />
      <div className="row switches">
        {/* Follows the status, because the devtools can pause too. */}
        <Switch name="offline" label="Work offline" on={status.connection === 'paused'} />
        <Switch name="refuse" label="Refuse my writes" on={refusing} />
      </div>
      <div className="history">
        <IconButton icon="undo" label="Undo" disabled={!status.canUndo} onClick={() => db.undo()} />
        <IconButton icon="redo" label="Redo" disabled={!status.canRedo} onClick={() => db.redo()} />
      </div>
    </header>
  )
}

function Switch({ name, label, on }: { name: SwitchName; label: string; on: boolean }) {
  return (
    <label className="switch">
      <input type="checkbox" role="switch" checked={on} onChange={() => setSwitch(name, !on)} />
      {label}
    </label>
  )
}

function undoOnShortcut(event: KeyboardEvent): void {
  if (!(event.ctrlKey || event.metaKey) || event.key.toLowerCase() !== 'z') return
  // A field with text in it has its own undo.
  const field = event.target
  if (field instanceof HTMLInputElement && field.type !== 'checkbox' && field.value !== '') return
  event.preventDefault()
  if (event.shiftKey) db.redo()
  else db.undo()
}
