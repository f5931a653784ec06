import { jsonEqual } from '../protocol/json'
import type { StreamDBError } from '../support/errors'
import { advance, NOT_STARTED } from '../transport/connection'
import type { ConnectionEvent, ConnectionStatus } from '../transport/connection'
import type { ConnectionDisplay } from '../transport/reader-types'

interface ConnectionListener {
  onChange(): void
  /** The server has turned a read down with a 401, 403 or 404. `isFirst` since this database started. */
  onRefusal(error: StreamDBError, isFirst: boolean): void
}

/** The connection as this tab shows it: its own while it leads, and the leader's while it follows. */
export class ConnectionTracker implements ConnectionDisplay {
  current: ConnectionStatus = NOT_STARTED
  #sendError: StreamDBError | undefined
  #refusals = 0
  readonly #listeners: ConnectionListener

  constructor(listeners: ConnectionListener) {
    this.#listeners = listeners
  }

  /** What is wrong with reading, or else with sending. */
  get error(): StreamDBError | undefined {
    return this.current.error ?? this.#sendError
  }

  get isLive(): boolean {
    return this.current.upToDate && this.current.connection !== 'idle'
  }

  advance(event: ConnectionEvent, error?: StreamDBError): void {
    this.set(advance(this.current, event, error))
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
      this.#listeners.onRefusal(error, !this.#refusals++)
    }
    this.#listeners.onChange()
  }

  setSendError(error: StreamDBError | undefined): void {
    if (error === this.#sendError) return
    this.#sendError = error
    this.#listeners.onChange()
  }

  /** Tells no one, because a listener could change the role again before it has begun. */
  roleChanged(isActive: boolean): void {
    this.#sendError = undefined
    if (isActive) this.current = advance(this.current, 'start')
  }
}
