import type { SyncStatus } from 'streamdb'

const CONNECTIONS: Record<SyncStatus['connection'], string> = {
  idle: 'Starting',
  connecting: 'Connecting',
  live: 'Live',
  paused: 'Paused',
  offline: 'Offline',
  unauthorized: 'Not authorized',
  error: 'Cannot sync',
  ended: 'Ended',
  closed: 'Closed',
}

const TRANSPORTS = { sse: 'SSE', 'long-poll': 'long-poll', tab: 'via another tab' }

export function ConnectionBadge({ status }: { status: SyncStatus }) {
  const { connection, transport, pendingWrites, error } = status
  return (
    <p
      className="badge"
      role="status"
      aria-label="Connection"
      data-connection={connection}
      title={error?.message}
    >
      <strong>{CONNECTIONS[connection]}</strong>
      {connection === 'live' && transport && <span> · {TRANSPORTS[transport]}</span>}
      {pendingWrites > 0 && <span> · {pendingWrites} to sync</span>}
    </p>
  )
}
