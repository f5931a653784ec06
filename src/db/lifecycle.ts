import { announceClosing } from '../collections/closing'
import { extensionsOf } from '../protocol/extension'
import { nameOf } from '../storage/adapter'
import type { StoreRef } from '../storage/adapter'
import { lacksReaders } from '../storage/earlier/imported'
import type { Persistence } from '../storage/persistence'
import { measureStore, noteLastUser, refuseIfUnsent, removeStore } from '../storage/upkeep'
import type { UnsentWrites } from '../storage/upkeep'
import { ignore, onAbort } from '../support/async'
import { closedError } from '../support/errors'
import type { StreamDBError } from '../support/errors'
import { announceLogout, announceSwitch, watchLogout } from '../tabs/logout'
import type { Logout, LogoutWatch } from '../tabs/logout'
import type { Context } from './context'
import type { InitialSnapshot } from './initial-snapshot'
import { doubtfulWrites } from './withdrawal'

/** What beginning and ending need of the running tab. */
interface Running {
  readonly phase: 'new' | 'running' | 'closed'
  readonly persistence: Persistence | undefined
  start(): void
  /** With `save`, the store first takes what it can. */
  close(save: boolean, reason?: StreamDBError): Promise<void>
}

/** Far longer than a message between tabs takes, and shorter than signing in again. */
const LOGOUT_RACE_MS = 250

/** How a database begins and ends: at its first use, and with a close, a logout in any tab, or a change of user. */
export class Lifecycle {
  /** A logout or a change of user has taken the rows off the screen. */
  forgotten = false
  /** Why it closed by itself. */
  error: StreamDBError | undefined
  /** Hears of a logout in another tab. Unset before the start, and with no store. */
  logout: LogoutWatch | undefined
  readonly #context: Context
  readonly #session: Running
  readonly #snapshot: InitialSnapshot
  readonly #onStart: () => void
  #closing: Promise<void> | undefined
  #unlink: () => void = ignore
  /** What is left to do to the store once this database has closed. */
  #lastWork: (() => Promise<void>) | undefined

  constructor(context: Context, session: Running, snapshot: InitialSnapshot, onStart: () => void) {
    this.#context = context
    this.#session = session
    this.#snapshot = snapshot
    this.#onStart = onStart
  }

  start(): void {
    const { host, identity, storage, settings } = this.#context
    const session = this.#session
    if (session.phase !== 'new') return
    this.#onStart()
    if (storage) {
      const follow = (logout: Logout): void => void this.#followLogout(storage, logout)
      this.logout = watchLogout(host, nameOf(storage), follow, () => void identity.check())
    }
    this.#unlink = onAbort(settings.streamOptions?.signal, () => void this.close(true))
    if (!this.#closing) session.start()
  }

  startOrThrow(): void {
    this.start()
    if (this.#session.phase === 'closed') throw this.error ?? closedError()
  }

  close(save: boolean): Promise<void> {
    const session = this.#session
    if (save && session.phase !== 'closed') announceClosing(this.#context.local.view)
    if (session.phase !== 'closed') {
      this.#closing = session.close(save, this.error).finally(() => {
        this.#context.identity.close()
        this.logout?.stop()
        this.#unlink()
        return this.#lastWork?.()
      })
    }
    return this.#closing ?? Promise.resolve()
  }

  async destroy(force: boolean | undefined): Promise<void> {
    const { host, identity, local, models, storage } = this.#context
    let unsent = 0
    if (!force) {
      announceClosing(local.view)
      for (const { beforeLogout } of extensionsOf(models)) await beforeLogout()
      unsent = await this.#countUnsent()
      if (!this.#canKeepWrites()) refuseIfUnsent(unsent)
    }
    const closed = this.forget()
    this.#snapshot.signedOut(identity.id)
    if (storage) announceLogout(host, nameOf(storage), { user: identity.id, force })
    await closed.catch(ignore)
    if (storage) await removeStore(storage, force ? 'lose' : unsent ? 'keep-expected' : 'keep-any')
    // A database that never started has only now found out whose it is.
    this.#snapshot.signedOut(identity.id)
  }

  /** Closes without saving, and takes the rows off the screen. With `unsent`, it then removes the store too. */
  async forget(unsent?: UnsentWrites): Promise<void> {
    const { storage } = this.#context
    if (storage && unsent) this.#lastWork = () => removeStore(storage, unsent).catch(ignore)
    this.forgotten = true
    const closed = this.close(false)
    void this.#session.persistence?.close(false)
    this.#context.local.eachFeed((feed) => feed.clear())
    await closed
  }

  /** Another user is signed in. The store keeps this one's rows and writes for when they are back. */
  userChanged(user: string, error: StreamDBError): void {
    const { host, local, report, storage } = this.#context
    if (this.#session.phase === 'closed') return
    this.forgotten = true
    this.error = error
    for (const { calls } of doubtfulWrites(this.#context)) local.outbox.fail(calls, error)
    if (storage) {
      announceSwitch(host, nameOf(storage))
      // At once, since the app is about to hear of it and may reload.
      const noted = noteLastUser(storage, user).catch(ignore)
      this.#lastWork = () => noted
    }
    void this.close(true)
    local.eachFeed((feed) => feed.clear())
    report(error)
  }

  /** Writes can wait for their user in a store that knows who that is, and that has them all. */
  #canKeepWrites(): boolean {
    const { local, storage } = this.#context
    const { persistence, phase } = this.#session
    if (storage?.user?.id === undefined) return false
    if (phase !== 'running') return true
    const isHeld = ({ id }: { id: string }): boolean => !!persistence?.writes.holds(id)
    return !persistence?.health.failure && [...local.outbox.all()].every(({ calls }) => calls.every(isHeld))
  }

  async #countUnsent(): Promise<number> {
    const { local, storage } = this.#context
    const { persistence, phase } = this.#session
    await (phase === 'running' ? persistence?.sync() : this.#closing)
    const inMemory = (): number => (phase === 'running' || !storage ? local.outbox.size : 0)
    if (!storage || (phase === 'running' && persistence?.loaded && !persistence.error)) return inMemory()
    const stored = await measureStore(storage).catch((error: StreamDBError) => {
      // Another release's writes are there, but cannot be counted. Any other failure must not block a logout.
      if (error.code === 'storage-newer' || lacksReaders(error)) throw error
    })
    return Math.max(inMemory(), stored?.unsentWrites ?? 0)
  }

  /**
   * Another tab announces a logout, and deletes the store. This tab opens the store, which makes it anew, and only then
   * gets the message. So if it has only just opened the store, it deletes it once more.
   */
  async #followLogout(storage: StoreRef, { user, force }: Logout): Promise<void> {
    const own = this.#context.identity.id
    if ((user ?? own) !== (own ?? user)) return
    const sinceOpened = storage.host.elapsed() - (this.#session.persistence?.openedAt ?? -Infinity)
    // A logout that names nobody may be another user's, whose writes are not this one's to lose.
    const unsent = force && user === own ? 'lose' : 'keep-expected'
    await this.forget(sinceOpened < LOGOUT_RACE_MS ? unsent : undefined)
  }
}
