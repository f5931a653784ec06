import { Departure } from '../page/departure'
import { jsonEqual } from '../protocol/json'
import type { StreamDBError } from '../support/errors'
import type { Clock } from '../support/host'
import { advance, NOT_STARTED } from '../transport/connection'
import type { ConnectionEvent, ConnectionStatus } from '../transport/connection'
import type { ConnectionDisplay } from '../transport/reader-types'

interface ConnectionListener {
  connectionChanged(): void
  /** The server has turned a read down with a 401, 403 or 404. `isFirst` since this database started. */
  readRefused(error: StreamDBError, isFirst: boolean): void
}

/** The connection as this tab shows it: its own while it leads, and the leader's while it follows. */
export class ConnectionTracker implements ConnectionDisplay {
  current: ConnectionStatus = NOT_STARTED
  readonly departure: Departure
  #sendError: StreamDBError | undefined
  #refusals = 0
  readonly #listener: ConnectionListener

  constructor(clock: Clock, listener: ConnectionListener) {
    this.departure = new Departure(clock)
    this.#listener = listener
  }

  /** What is wrong with reading, or else with sending. */
  get error(): StreamDBError | undefined {
    return this.current.error ?? this.#sendError
  }

  get isLive(): boolean {
    return this.current.upToDate && this.current.connection !== 'idle'
  }

  advance(event: ConnectionEvent, error?: StreamDBError): void {
    if (event === 'caught-up' || event === 'rest') this.departure.reconnected()
    if (event === 'close') this.departure.end()
    this.set(
      this.departure.excuses(error) ? advance(this.current, 'doubt') : advance(this.current, event, error),
    )
  }

  describe(detail: Partial<ConnectionStatus>): void {
    this.set({ ...this.current, ...detail })
  }

  set(status: ConnectionStatus): void {
    const before = this.current
    const { error } = status
    const isSame = before.error === error && jsonEqual({ ...before, error: 0 }, { ...status, error: 0 })
    if (isSame || before.connection === 'closed') return
    this.current = status
    if (error !== before.error && (error?.code === 'unauthorized' || error?.code === 'not-found')) {
      this.#listener.readRefused(error, !this.#refusals++)
    }
    this.#listener.connectionChanged()
  }

  setSendError(error: StreamDBError | undefined): void {
    if (error === this.#sendError || this.departure.excuses(error)) return
    this.#sendError = error
    this.#listener.connectionChanged()
  }

  /** Tells no one, because a listener could change the role again before it has begun. */
  roleChanged(isActive: boolean): void {
    this.#sendError = undefined
    if (isActive) this.current = advance(this.current, 'start')
  }
}
