import type { ReactElement } from 'react'
import type { OutboxRow } from '../../src/index'
import { useSyncStatus } from '../index'
import { countOf, formatBytes, formatNumber } from './format'
import type { InspectedDB, Snapshot } from './inspected'

const TRANSPORTS = {
  sse: 'SSE',
  'long-poll': 'long-poll',
  tab: 'another tab',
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

/** Each mutator of this release, and any that only a stored write names, with its calls in the outbox. */
function mutatorFacts(db: InspectedDB, writes: OutboxRow[]): Record<string, string> {
  const calls = new Map(Object.keys(db.mutate).map((name) => [name, 0]))
  for (const { mutator, name = '' } of writes) if (mutator) calls.set(name, (calls.get(name) ?? 0) + 1)
  return Object.fromEntries([...calls].map(([name, count]) => [name, `${formatNumber(count)} in the outbox`]))
}

interface StatusTabProps {
  db: InspectedDB
  snapshot: Snapshot
  writes: OutboxRow[]
}

export function StatusTab({ db, snapshot, writes }: StatusTabProps): ReactElement {
  const mutators = mutatorFacts(db, writes)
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
            Transport: transport
              ? TRANSPORTS[transport]
              : status.takingTurns
                ? 'taking turns with other streams'
                : 'none',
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
        {Object.keys(mutators).length > 0 && <Facts title="Mutators" facts={mutators} />}
      </div>
    </div>
  )
}
