import { storeName } from '../storage/adapter'
import { measureStore, refuseIfUnsent, removeStore } from '../storage/upkeep'
import type { StoreRef } from '../storage/upkeep'
import { ignore, onAbort } from '../support/async'
import { closedError } from '../support/errors'
import type { StreamDBError } from '../support/errors'
import type { Host } from '../support/host'
import { announceLogout, watchLogout } from '../tabs/logout'
import type { LogoutWatch } from '../tabs/logout'
import type { LocalState } from './local-state'
import type { Session } from './session'

interface LifecycleParts {
  host: Host
  session: Session
  local: LocalState
  store: StoreRef | undefined
  /** Closes the database. */
  signal: AbortSignal | undefined
  onStart: (() => void) | undefined
}

const nameOf = ({ adapter, stream }: StoreRef): string => storeName(adapter.name, stream)

/** How a database begins and ends: at its first use, and with a close or a logout in any tab. */
export class Lifecycle {
  /** A logout has taken the rows off the screen. */
  forgotten = false
  logout: LogoutWatch | undefined
  readonly #parts: LifecycleParts
  #closing: Promise<void> | undefined
  #unlink: () => void = ignore

  constructor(parts: LifecycleParts) {
    this.#parts = parts
  }

  start(): void {
    const { host, session, store, signal, onStart } = this.#parts
    if (session.phase !== 'new') return
    onStart?.()
    if (store) this.logout = watchLogout(host, nameOf(store), () => void this.#forget())
    this.#unlink = onAbort(signal, () => void this.close(true))
    if (!this.#closing) session.start()
  }

  startOrThrow(): void {
    this.start()
    if (this.#parts.session.phase === 'closed') throw closedError()
  }

  close(save: boolean): Promise<void> {
    const { session } = this.#parts
    if (session.phase !== 'closed') {
      this.#closing = session.close(save).finally(() => {
        this.logout?.stop()
        this.#unlink()
      })
    }
    return this.#closing ?? Promise.resolve()
  }

  async destroy(force: boolean | undefined): Promise<void> {
    const { host, store } = this.#parts
    if (!force) refuseIfUnsent(await this.#countUnsent())
    const closed = this.#forget()
    if (store) announceLogout(host, nameOf(store))
    await closed.catch(ignore)
    if (store) await removeStore(store)
  }

  async #countUnsent(): Promise<number> {
    const { session, local, store } = this.#parts
    const { persistence, phase } = session
    await (phase === 'running' ? persistence?.sync() : this.#closing)
    const inMemory = (): number => (phase === 'running' || !store ? local.outbox.size : 0)
    if (!store || (phase === 'running' && persistence?.loaded && !persistence.error)) return inMemory()
    const stored = await measureStore(store).catch((error: StreamDBError) => {
      // A newer release's writes cannot be counted. Any other failure must not block a logout.
      if (error.code === 'storage-newer') throw error
    })
    return Math.max(inMemory(), stored?.unsentWrites ?? 0)
  }

  /** Closes without saving, and takes the rows off the screen. */
  async #forget(): Promise<void> {
    const { session, local } = this.#parts
    this.forgotten = true
    const closed = this.close(false)
    void session.persistence?.close(false)
    local.eachFeed((feed) => feed.clear())
    await closed
  }
}
