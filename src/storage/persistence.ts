import type { Delta } from '../protocol/delta'
import { ignore } from '../support/async'
import { closedError } from '../support/errors'
import type { StreamDBError } from '../support/errors'
import { isTimeout, nameOf, storageError } from './adapter'
import type { StoreRef } from './adapter'
import { StoreConnection } from './connection'
import type { OpenStore } from './connection'
import { lacksReaders } from './earlier/imported'
import { hasDeletes } from './erasure'
import { bytesIn, seal } from './format'
import { Health } from './health'
import { Exchanger } from './exchanger'
import type { Offer, StoreClient } from './exchanger'
import { SerialTask } from './serial-task'
import { withdrawRows } from './upkeep'
import { openUserStore } from './users'
import type { WriteSaver } from './write-saver'

/** The latest txids go into a checkpoint, for `awaitTxId` after a reload and for the echoes of `send`. */
const STORED_TXIDS = 1000
/** Longer than a message between tabs takes. */
const LOGOUT_WAIT_MS = 300

/**
 * Decides when a tab and its store exchange, and what happens if they cannot. The view does not depend on success:
 * a store that fails, fills or vanishes is written again later.
 */
export class Persistence {
  /** The first exchange has ended, one way or the other. */
  loaded = false
  /** When it last opened the store. A logout that arrives just after may have come too late to prevent that. */
  openedAt = -Infinity
  /** The same in every tab of this store, so it names their lock and their channels. */
  readonly name: string
  readonly health: Health
  readonly #client: StoreClient
  readonly #connection: StoreConnection
  readonly #exchanger: Exchanger
  readonly #exchanges = new SerialTask((signal) => this.#round(signal))
  /** The writing of a checkpoint's pages, which runs beside the exchanges. */
  #staging: Promise<void> | undefined
  /** The transactions that leave notes in the inbox. The next exchange waits for them, so as to find those notes. */
  #rescues: Promise<unknown> | undefined
  #cancelResume: () => void = ignore
  /** The page is frozen or leaving, so a new write goes into a note and not into an exchange. */
  #suspended = false
  #closed = false

  constructor(client: StoreClient, store: StoreRef) {
    const { host, report } = client
    const { adapter, stream, user } = store
    this.name = nameOf(store)
    this.#client = client
    const open: OpenStore = (onLost, signal, untimed) => {
      // Work that outlives a logout would make the store anew.
      if (this.#closed || client.isLoggedOut()) return Promise.reject(closedError())
      this.openedAt = host.elapsed()
      if (!user) return adapter.open(stream, onLost)
      const onSwitch = this.#exchanger.head ? undefined : () => client.userSwitched()
      const onDenial = (last: string): Promise<void> => withdrawRows(store, last)
      return openUserStore(store, user, { signal, untimed, onLost, onSwitch, onDenial })
    }
    // The browser closes a connection when site data is cleared, or when another tab deletes or upgrades the store.
    this.#connection = new StoreConnection(store, open, (wasRemoved) => {
      if (wasRemoved) return client.loggedOut()
      this.#exchanger.writes.mayBeCleared = true
      if (this.#exchanges.asleep) return
      this.#stop()
      this.resume()
    })
    this.#exchanger = new Exchanger(client, store, this.#connection)
    this.health = new Health(host, report, () => void this.#exchanges.request())
  }

  get writes(): WriteSaver {
    return this.#exchanger.writes
  }

  get error(): StreamDBError | undefined {
    return this.health.error ?? this.#client.local.replica.lazy?.error
  }

  get id(): string | undefined {
    return this.#exchanger.head?.id
  }

  /** The store's id, if other tabs' reading can reach this tab through it. */
  get sharedId(): string | undefined {
    return this.health.error || this.#exchanger.foreign ? undefined : this.#exchanger.head?.id
  }

  /** The leader's lock or, with `request`, that of a tab which checks where this request leads. */
  lockName(request?: number): string | undefined {
    return this.sharedId && `${this.name}:${this.sharedId}${request ? `:${request}` : ''}`
  }

  get bytes(): number {
    return bytesIn(this.#exchanger.head)
  }

  /** Asks for the store in this very tick, so that the browser opens it while the app builds its first queries. */
  start(): void {
    // The exchange hears of a failure too.
    this.#connection.open().catch(ignore)
    void this.sync()
  }

  /** Takes over a delta that this tab read from the stream. */
  addRows(delta: Delta): void {
    const exchanger = this.#exchanger
    if (this.#client.erasesDeleted && hasDeletes(delta)) exchanger.rows.deletedAt = delta.mark
    const isNews = exchanger.rows.add(delta, exchanger.head?.rows)
    // After a failure, a checkpoint brings the store up to date, so only what follows one needs to be kept.
    const awaitsCheckpoint = this.error && !this.#staging && !exchanger.checkpoint
    const isOtherVersions = exchanger.foreign && !exchanger.mustCheckpoint
    if (awaitsCheckpoint || isOtherVersions) exchanger.rows.dropUnsaved()
    else if (isNews) void this.sync()
  }

  /** A new write is worth a try even at a failing store. */
  newWrite(): void {
    if (this.#suspended || lacksReaders(this.health.failure)) this.#rescue()
    else void this.#exchanges.request()
  }

  /** A store that waited for its user can be opened now, and one that had none is theirs. */
  userNamed(): void {
    this.health.stopRetrying()
    void this.#exchanges.request()
  }

  outboxChanged(): void {
    if (this.#exchanger.writes.hasWork) void this.sync()
  }

  /** Resolves after an exchange that began after the call, or at once while the store is failing. */
  sync(): Promise<void> {
    return this.health.failure ? Promise.resolve() : this.#exchanges.request()
  }

  /** While the store fails, leaves the `tried` marks that it lacks in `localStorage`, for whichever tab reads it next. */
  noteTried(): void {
    const { writes, notes } = this.#exchanger
    const note = this.health.failure && !this.#client.isLoggedOut() && writes.noteOfTried()
    if (note) notes.writeTried(seal(note))
  }

  /** Like `sync`, and also waits for a checkpoint that the store cannot do without. */
  async flush(): Promise<void> {
    await this.sync()
    for (let round = 0; round < 3 && this.#exchanger.mustCheckpoint && !this.error; round++) {
      await this.#staging
      await this.sync()
    }
  }

  /** The page may never run again: it leaves no transaction open, and no new write unsaved. */
  suspend(): void {
    this.#suspended = true
    this.#stop()
    this.#rescue()
  }

  /** The page goes into the back/forward cache. */
  cached(): void {
    this.#exchanger.wasCached = true
  }

  /** Lets go of the store, so that a frozen page blocks no other. */
  release(): void {
    this.#connection.close()
  }

  /**
   * Waits a moment before it opens the store. Another tab logs out, and deletes the store. This tab sees its connection
   * close before the message arrives. If it opened the store at once, it would write the user's rows back.
   */
  resume(): void {
    this.#suspended = false
    this.#exchanger.suspectClearing()
    this.#cancelResume()
    if (!this.#closed)
      this.#cancelResume = this.#client.host.after(LOGOUT_WAIT_MS, () => this.#exchanges.wake())
  }

  /** With `save`, it first stores what it can. */
  async close(save: boolean): Promise<void> {
    const exchanger = this.#exchanger
    const { hasWork } = exchanger.writes
    const { error } = this
    if (save && (hasWork || (this.loaded && !this.#exchanges.asleep))) {
      if (this.#suspended) this.#exchanges.wake()
      if (error && (hasWork || !isTimeout(error))) {
        // The store may work again by now.
        this.health.stopRetrying()
        await this.#exchanges.request()
      }
      await this.flush()
      await this.#staging
      if (exchanger.checkpoint || this.#exchanges.busy || exchanger.writes.hasWork) await this.sync()
    }
    if (save) await this.#rescues
    this.#closed = true
    this.#stop()
    this.#exchanges.end()
    this.release()
    exchanger.writes.failed(this.error ?? closedError())
  }

  #stop(): void {
    this.#exchanges.sleep()
    this.health.stopRetrying()
    this.#cancelResume()
    this.#connection.interrupt()
  }

  /** Leaves a note of the unsaved writes, with no read first, which is all that an unloading page has time for. */
  #rescue(): void {
    const client = this.#client
    const { head, writes, notes } = this.#exchanger
    const { failure } = this.health
    // A note that no store will ever take in would stay for good.
    const isHopeless = failure && !lacksReaders(failure) && (!head || failure.code === 'storage-newer')
    const note = !this.#closed && !isHopeless && !client.isLoggedOut() && writes.note()
    if (!note) return
    const text = seal(note)
    const noted = notes.write(text)
    const rescue = this.#connection
      .transact(async (tx) => tx.put(`inbox/${client.host.id()}`, text), true)
      .then(() => {
        notes.remove(noted)
        writes.saved(note.copies)
      }, ignore)
    this.#rescues = Promise.all([this.#rescues, rescue])
    // This page may not live to see the commit. Other tabs' transactions queue behind it.
    client.storeChanged()
  }

  /** One exchange, with its second try, and then whatever work it shows to be due. */
  async #round(signal: AbortSignal): Promise<void> {
    const [exchanger, health] = [this.#exchanger, this.health]
    const refetch = (until: AbortSignal): Promise<void> => this.#client.refetch(until)
    this.#client.local.replica.lazy?.connect({
      connection: this.#connection,
      signal,
      sync: () => this.sync(),
      refetch,
    })
    try {
      if (health.failure?.code === 'storage-newer') throw health.failure
      if (this.#rescues) await this.#rescues
      const isFirst = !exchanger.head
      await this.#exchange(signal).catch((error: StreamDBError) => this.#tryAgain(error, signal))
      // The first exchange stores no write. And while the store failed, no change to the outbox asked for an exchange.
      const isBehind = (isFirst || !!health.failure) && exchanger.writes.hasWork
      health.succeeded(!exchanger.mustCheckpoint)
      exchanger.rows.eraseInRuns(exchanger.head?.rows)
      const due = exchanger.mustCheckpoint || exchanger.rows.shouldCompact(exchanger.head?.rows)
      if (exchanger.damagedBase || isBehind) void this.sync()
      else if (due && !health.rowsWait && !exchanger.checkpoint && !signal.aborted)
        this.#staging ??= this.#stage(signal)
    } catch (thrown) {
      if (signal.aborted) return
      const error = storageError(thrown)
      this.release()
      exchanger.writes.failed(error)
      health.failed(error, 'failure')
      if (lacksReaders(error)) this.#rescue()
    }
    this.loaded = true
    this.#client.exchangeEnded()
  }

  #exchange(signal: AbortSignal, offer: Offer = this.health.rowsWait ? 'writes' : 'all'): Promise<void> {
    return this.#exchanger.exchange(offer, this.health, signal)
  }

  /** One more try: on a new connection, or with the rows giving way to the writes. */
  async #tryAgain(error: StreamDBError, signal: AbortSignal): Promise<void> {
    if (signal.aborted) throw error
    if (error.code !== 'storage-full') {
      if (isTimeout(error) || this.health.failure || error.code === 'storage-newer') throw error
      this.release()
      return this.#exchange(signal)
    }
    this.health.failed(error, 'rowFailure')
    return this.#exchange(signal).catch(async (again: StreamDBError) => {
      if (again.code !== 'storage-full') throw again
      // A store that has no room to be migrated can still be read.
      if (!this.#exchanger.head) await this.#exchange(signal, 'read')
      if (!this.#exchanger.writes.hasWork) throw again
      await this.#exchange(signal, 'evict')
      return this.#exchange(signal)
    })
  }

  /** Writes a checkpoint's pages. The next exchange names it in the head. */
  async #stage(signal: AbortSignal): Promise<void> {
    const exchanger = this.#exchanger
    const { replica, outbox } = this.#client.local
    const evidence = replica.evidence(outbox.awaitsReply ? Infinity : STORED_TXIDS)
    try {
      exchanger.checkpoint = await exchanger.rows.stage(this.#connection, evidence, signal)
    } catch (thrown) {
      if (!exchanger.mustCheckpoint) exchanger.rows.postponeCompaction()
      else if (!signal.aborted) this.health.failed(storageError(thrown), 'rowFailure')
    }
    this.#staging = undefined
    void this.sync()
  }
}
