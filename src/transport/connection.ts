import type { StreamDBError } from '../support/errors'

/** The state of the connection to the stream. */
export type Connection =
  'idle' | 'connecting' | 'live' | 'paused' | 'offline' | 'unauthorized' | 'error' | 'ended' | 'closed'

export type ConnectionEvent =
  | 'start' // began to read, or to wait for the tab that does
  | 'doubt' // the connection went silent, or the rows must be fetched again
  | 'caught-up'
  | 'rest' // caught up, with `live: false`
  | 'end' // the stream is closed
  | 'unreachable'
  | 'refused'
  | 'fault'
  | 'pause'
  | 'close'

const reading: Record<ConnectionEvent, Connection> = {
  start: 'connecting',
  doubt: 'connecting',
  'caught-up': 'live',
  rest: 'idle',
  end: 'ended',
  unreachable: 'offline',
  refused: 'unauthorized',
  fault: 'error',
  pause: 'paused',
  close: 'closed',
}

/** An event with no cell changes nothing. A failed state lasts through its retries, so it does not flicker. */
const TRANSITIONS: Record<Connection, Partial<Record<ConnectionEvent, Connection>>> = {
  idle: reading,
  connecting: reading,
  live: reading,
  offline: { ...reading, doubt: 'offline' },
  unauthorized: { ...reading, doubt: 'unauthorized' },
  error: { ...reading, doubt: 'error' },
  ended: { ...reading, start: 'ended', pause: 'ended' },
  paused: { start: 'connecting', end: 'ended', close: 'closed' },
  closed: {},
}

export interface Progress {
  events: number
  bytes: number
}

/** The part of the status that comes from whichever tab reads the stream. */
export interface ConnectionStatus {
  connection: Connection
  transport?: 'sse' | 'long-poll' | 'turns' | 'tab'
  upToDate: boolean
  progress: Progress
  error?: StreamDBError
}

export const NOT_STARTED: ConnectionStatus = {
  connection: 'idle',
  upToDate: false,
  progress: { events: 0, bytes: 0 },
}

export function advance(
  status: ConnectionStatus,
  event: ConnectionEvent,
  error?: StreamDBError,
): ConnectionStatus {
  const connection = TRANSITIONS[status.connection][event] ?? status.connection
  const stopped = ['paused', 'ended', 'closed', 'idle'].includes(connection)
  return {
    connection,
    transport: stopped || event === 'start' ? undefined : status.transport,
    upToDate: connection === 'live' || connection === 'ended' || (connection === 'idle' && event === 'rest'),
    progress: status.progress,
    error: event === 'doubt' ? status.error : error,
  }
}
