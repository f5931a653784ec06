import { announceClosing } from '../collections/closing'
import { nameOf } from '../storage/adapter'
import type { StoreRef } from '../storage/adapter'
import type { Persistence } from '../storage/persistence'
import { measureStore, refuseIfUnsent, removeStore } from '../storage/upkeep'
import { ignore, onAbort } from '../support/async'
import { closedError } from '../support/errors'
import type { StreamDBError } from '../support/errors'
import { announceLogout, watchLogout } from '../tabs/logout'
import type { LogoutWatch } from '../tabs/logout'
import type { Context } from './context'

/** What beginning and ending need of the running tab. */
interface Running {
  readonly phase: 'new' | 'running' | 'closed'
  readonly persistence: Persistence | undefined
  start(): void
  /** With `save`, the store first takes what it can. */
  close(save: boolean): Promise<void>
}

/** Far longer than a message between tabs takes, and shorter than signing in again. */
const LOGOUT_RACE_MS = 250

/** How a database begins and ends: at its first use, and with a close or a logout in any tab. */
export class Lifecycle {
  /** A logout has taken the rows off the screen. */
  forgotten = false
  /** Hears of a logout in another tab. Unset before the start, and with no store. */
  logout: LogoutWatch | undefined
  readonly #context: Context
  readonly #session: Running
  readonly #onStart: () => void
  #closing: Promise<void> | undefined
  #unlink: () => void = ignore
  /** Deletes the store once this database has closed, where it may have undone another tab's logout. */
  #removeAgain: (() => Promise<void>) | undefined

  constructor(context: Context, session: Running, onStart: () => void) {
    this.#context = context
    this.#session = session
    this.#onStart = onStart
  }

  start(): void {
    const { host, storage, settings } = this.#context
    const session = this.#session
    if (session.phase !== 'new') return
    this.#onStart()
    if (storage) this.logout = watchLogout(host, nameOf(storage), () => void this.#followLogout(storage))
    this.#unlink = onAbort(settings.streamOptions?.signal, () => void this.close(true))
    if (!this.#closing) session.start()
  }

  startOrThrow(): void {
    this.start()
    if (this.#session.phase === 'closed') throw closedError()
  }

  close(save: boolean): Promise<void> {
    const session = this.#session
    if (save && session.phase !== 'closed') announceClosing(this.#context.local.view)
    if (session.phase !== 'closed') {
      this.#closing = session.close(save).finally(() => {
        this.logout?.stop()
        this.#unlink()
        return this.#removeAgain?.()
      })
    }
    return this.#closing ?? Promise.resolve()
  }

  async destroy(force: boolean | undefined): Promise<void> {
    const { host, storage } = this.#context
    if (!force) {
      announceClosing(this.#context.local.view)
      refuseIfUnsent(await this.#countUnsent())
    }
    const closed = this.#forget()
    if (storage) announceLogout(host, nameOf(storage))
    await closed.catch(ignore)
    if (storage) await removeStore(storage)
  }

  async #countUnsent(): Promise<number> {
    const { local, storage } = this.#context
    const { persistence, phase } = this.#session
    await (phase === 'running' ? persistence?.sync() : this.#closing)
    const inMemory = (): number => (phase === 'running' || !storage ? local.outbox.size : 0)
    if (!storage || (phase === 'running' && persistence?.loaded && !persistence.error)) return inMemory()
    const stored = await measureStore(storage).catch((error: StreamDBError) => {
      // A newer release's writes cannot be counted. Any other failure must not block a logout.
      if (error.code === 'storage-newer') throw error
    })
    return Math.max(inMemory(), stored?.unsentWrites ?? 0)
  }

  /**
   * Another tab announces a logout, and deletes the store. This tab opens the store, which makes it anew, and only then
   * gets the message. So if it has only just opened the store, it deletes it once more.
   */
  async #followLogout(storage: StoreRef): Promise<void> {
    const sinceOpened = storage.host.elapsed() - (this.#session.persistence?.openedAt ?? -Infinity)
    if (sinceOpened < LOGOUT_RACE_MS) this.#removeAgain = () => removeStore(storage).catch(ignore)
    await this.#forget()
  }

  /** Closes without saving, and takes the rows off the screen. */
  async #forget(): Promise<void> {
    this.forgotten = true
    const closed = this.close(false)
    void this.#session.persistence?.close(false)
    this.#context.local.eachFeed((feed) => feed.clear())
    await closed
  }
}
