import { useRef, useState } from 'react'
import type { KeyboardEvent, ReactElement } from 'react'
import { useLiveQuery, useSyncStatus } from '../index'
import { EventsTab, SkippedTab } from './events-tab'
import { exportAsJson } from './export'
import { formatNumber } from './format'
import { useSnapshot } from './inspected'
import type { InspectedDB } from './inspected'
import { OutboxTab } from './outbox-tab'
import { RowsTab } from './rows-tab'
import { StatusTab } from './status-tab'

const TABS = ['Status', 'Rows', 'Events', 'Skipped', 'Outbox'] as const
type Tab = (typeof TABS)[number]

interface PanelProps {
  db: InspectedDB
  takeFocus: boolean
  onClose(): void
}

export function Panel({ db, takeFocus, onClose }: PanelProps): ReactElement {
  const [tab, setTab] = useState<Tab>('Status')
  const [problem, setProblem] = useState<string>()
  const [resyncing, setResyncing] = useState(false)
  const body = useRef<HTMLDivElement>(null)
  const snapshot = useSnapshot(db)
  const connection = useSyncStatus(db, (status) => status.connection)
  const { data: writes } = useLiveQuery(db.outbox)
  const counts: Partial<Record<Tab, number>> = { Skipped: snapshot.skipped.length, Outbox: writes.length }
  const paused = connection === 'paused'

  async function attempt(action: () => unknown): Promise<void> {
    setProblem(undefined)
    try {
      await action()
    } catch (error) {
      setProblem((error as Error).message)
    }
  }

  async function resync(): Promise<void> {
    if (resyncing) return
    setResyncing(true)
    await attempt(() => db.resync())
    setResyncing(false)
  }

  function moveAmongTabs(event: KeyboardEvent<HTMLElement>): void {
    const at = TABS.indexOf(tab)
    const to = { ArrowLeft: at - 1, ArrowRight: (at + 1) % TABS.length, Home: 0, End: -1 }[event.key]
    if (to === undefined) return
    event.preventDefault()
    const button = [...event.currentTarget.querySelectorAll('button')].at(to)
    button?.focus()
    button?.click()
  }

  return (
    <section
      className="panel"
      aria-label="StreamDB devtools"
      onKeyDown={(event) => event.key === 'Escape' && !event.defaultPrevented && onClose()}
    >
      <header>
        <strong className="brand">StreamDB</strong>
        <span className="pill">
          <span className="dot" data-state={connection} />
          {connection}
        </span>
        <div className="tabs" role="tablist" aria-label="Sections" onKeyDown={moveAmongTabs}>
          {TABS.map((name) => (
            <button
              key={name}
              id={`tab-${name}`}
              type="button"
              role="tab"
              aria-selected={name === tab}
              aria-controls="body"
              tabIndex={name === tab ? 0 : -1}
              autoFocus={takeFocus && name === tab}
              onClick={() => setTab(name)}
            >
              {name} {!!counts[name] && <span className="count">{formatNumber(counts[name])}</span>}
            </button>
          ))}
        </div>
        <div className="actions">
          <button
            type="button"
            disabled={connection === 'ended' || connection === 'closed'}
            onClick={() => (paused ? db.resume() : db.pause())}
          >
            {paused ? 'Go online' : 'Go offline'}
          </button>
          <button type="button" aria-disabled={resyncing} onClick={resync}>
            {resyncing ? 'Resyncing…' : 'Resync'}
          </button>
          <button type="button" onClick={() => attempt(() => exportAsJson(db))}>
            Export JSON
          </button>
        </div>
        <button type="button" className="close" aria-label="Close StreamDB devtools" onClick={onClose}>
          ×
        </button>
      </header>
      {problem && (
        <p className="problem" role="alert">
          {problem}
        </p>
      )}
      <div key={tab} ref={body} id="body" role="tabpanel" aria-labelledby={`tab-${tab}`} tabIndex={0}>
        {tab === 'Status' && <StatusTab db={db} snapshot={snapshot} writes={writes} />}
        {tab === 'Rows' && <RowsTab db={db} snapshot={snapshot} />}
        {tab === 'Events' && <EventsTab events={snapshot.events} />}
        {tab === 'Skipped' && <SkippedTab skipped={snapshot.skipped} />}
        {tab === 'Outbox' && (
          <OutboxTab
            writes={writes}
            onAction={(action, id) => {
              // The button that has the focus is about to go.
              body.current?.focus()
              void attempt(() => db.outbox.utils[action](id))
            }}
          />
        )}
      </div>
    </section>
  )
}
