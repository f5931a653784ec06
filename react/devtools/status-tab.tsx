import type { ReactElement } from 'react'
import { useSyncStatus } from '../index'
import { countOf, formatBytes, formatNumber } from './format'
import type { InspectedDB, Snapshot } from './inspected'

const TRANSPORTS = {
  sse: 'SSE',
  'long-poll': 'long-poll',
  tab: 'another tab',
  turns: 'taking turns with other streams',
}

const yesOrNo = (value: boolean): string => (value ? 'yes' : 'no')

function Facts({ title, facts }: { title: string; facts: Record<string, string> }): ReactElement {
  return (
    <div className="card">
      <h2>{title}</h2>
      <dl>
        {Object.entries(facts).map(([name, value]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ))}
      </dl>
    </div>
  )
}

export function StatusTab({ db, snapshot }: { db: InspectedDB; snapshot: Snapshot }): ReactElement {
  const status = useSyncStatus(db)
  const { error, transport, progress, lastSyncedAt } = status
  return (
    <div className="scroll">
      {error && (
        <p className="problem">
          <code>{error.code}</code> {error.message}
        </p>
      )}
      <div className="cards">
        <Facts
          title="Connection"
          facts={{
            State: status.connection,
            Transport: transport ? TRANSPORTS[transport] : 'none',
            'This tab leads': yesOrNo(snapshot.leader),
            'Up to date': yesOrNo(status.upToDate),
          }}
        />
        <Facts
          title="Stream"
          facts={{
            Offset: snapshot.offset,
            'Rows ready': yesOrNo(status.ready),
            'Last catch-up': `${countOf(progress.events, 'event')}, ${formatBytes(progress.bytes)}`,
            'Last synced': lastSyncedAt ? new Date(lastSyncedAt).toLocaleString() : 'never',
          }}
        />
        <Facts
          title="Storage"
          facts={{
            'Kept in': status.persistent ? 'this device' : 'memory only',
            Used: formatBytes(snapshot.storedBytes),
            'Pending writes': formatNumber(status.pendingWrites),
          }}
        />
      </div>
    </div>
  )
}
