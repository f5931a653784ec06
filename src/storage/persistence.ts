import type { Delta } from '../protocol/delta'
import { ignore } from '../support/async'
import { closedError } from '../support/errors'
import type { StreamDBError } from '../support/errors'
import { storageError } from './adapter'
import { StoreConnection } from './connection'
import { Health } from './health'
import { Mirror } from './mirror'
import type { MirrorParts, Offer } from './mirror'
import { Rounds } from './rounds'

interface PersistenceParts extends MirrorParts {
  stream: string
  storageMs: number
  /** Another tab has deleted the store for good, so opening it would bring it back. */
  loggedOut(): boolean
  /** `loaded`, `error` or `sharedId` may have changed. */
  onHealth(): void
}

const STORED_TXIDS = 1000
const LOGOUT_WAIT_MS = 300

const isTimeout = ({ cause }: StreamDBError): boolean =>
  (cause as StreamDBError | undefined)?.code === 'timeout'

/**
 * Decides when a tab and its store exchange, and what happens if they cannot. Neither the view nor the sending
 * depends on success: memory holds everything, so a store that fails, fills or vanishes is written again later.
 */
export class Persistence {
  /** The first exchange has ended, one way or the other. */
  loaded = false
  readonly #parts: PersistenceParts
  readonly #connection: StoreConnection
  readonly #mirror: Mirror
  readonly #health: Health
  readonly #rounds = new Rounds((signal) => this.#round(signal))
  #staging: Promise<void> | undefined
  #rescues: Promise<unknown> | undefined
  #cancelResume: () => void = ignore
  #suspended = false
  #closed = false

  constructor(parts: PersistenceParts) {
    const { host, adapter, stream, storageMs, report } = parts
    this.#parts = parts
    const open: typeof adapter.open = (...args) =>
      parts.loggedOut() ? Promise.reject(closedError()) : adapter.open(...args)
    this.#connection = new StoreConnection(host, { open }, stream, storageMs, () => {
      this.#mirror.writes.lost = true
      if (this.#rounds.asleep) return
      this.#stop()
      this.resume()
    })
    this.#mirror = new Mirror(parts, this.#connection)
    this.#health = new Health(host, report, () => void this.#rounds.request())
  }

  get error(): StreamDBError | undefined {
    return this.#health.error ?? this.#parts.replica.lazy?.error
  }

  /** The store's id, if other tabs' reading can reach this tab through it. */
  get sharedId(): string | undefined {
    return this.#health.error || this.#mirror.foreign ? undefined : this.#mirror.head?.id
  }

  get bytes(): number {
    const rows = this.#mirror.head?.rows
    return rows ? rows.base.bytes + rows.logBytes : 0
  }

  /** Takes over a delta that this tab read from the stream. */
  addRows(delta: Delta): void {
    const mirror = this.#mirror
    const isNews = mirror.rows.add(delta, mirror.head?.rows)
    if ((this.error && !this.#staging && !mirror.checkpoint) || (mirror.foreign && !mirror.mustCheckpoint)) {
      mirror.rows.dropUnsaved()
    } else if (isNews) void this.sync()
  }

  /** A new write is worth a try even at a failing store. */
  newWrite(): void {
    if (this.#suspended) this.#rescue()
    else void this.#rounds.request()
  }

  outboxChanged(): void {
    if (this.#mirror.writes.hasWork || this.#parts.unsaved.retired.size) void this.sync()
  }

  /** Resolves after an exchange that began after the call, or at once while the store is failing. */
  sync(): Promise<void> {
    return this.#health.failure ? Promise.resolve() : this.#rounds.request()
  }

  /**
   * Like `sync`, but also waits for a failing store that is being tried, unless it has gone silent.
   * If that try succeeds, other tabs learn of the writes, and only one tab may send them.
   */
  save(): Promise<void> {
    const { failure } = this.#health
    return failure && this.#rounds.busy && !isTimeout(failure) ? this.#rounds.request() : this.sync()
  }

  /** Like `sync`, and also waits for a checkpoint that the store cannot do without. */
  async flush(): Promise<void> {
    await this.sync()
    for (let round = 0; round < 3 && this.#mirror.mustCheckpoint && !this.error; round++) {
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

  /** Lets go of the store, so that a frozen page blocks no other. */
  release(): void {
    this.#connection.close()
  }

  /** Waits a moment, in case another tab has deleted the store and its word of that is on the way. */
  resume(): void {
    this.#suspended = false
    this.#cancelResume()
    if (!this.#closed) this.#cancelResume = this.#parts.host.after(LOGOUT_WAIT_MS, () => this.#rounds.wake())
  }

  /** With `save`, it first stores what it can. */
  async close(save: boolean): Promise<void> {
    const mirror = this.#mirror
    const { hasWork } = mirror.writes
    const { error } = this
    if (save && (hasWork || (this.loaded && !this.#rounds.asleep))) {
      if (this.#suspended) this.#rounds.wake()
      if (error && (hasWork || !isTimeout(error))) {
        // The store may work again by now.
        this.#health.stopRetrying()
        await this.#rounds.request()
      }
      await this.flush()
      await this.#staging
      if (mirror.checkpoint || this.#rounds.busy) await this.sync()
    }
    if (save) await this.#rescues
    this.#closed = true
    this.#stop()
    this.#rounds.end()
    this.release()
    mirror.writes.failed(this.error ?? closedError())
  }

  #stop(): void {
    this.#rounds.sleep()
    this.#health.stopRetrying()
    this.#cancelResume()
    this.#connection.interrupt()
  }

  #rescue(): void {
    const { host, onCommit } = this.#parts
    const writes = this.#mirror.writes.atRisk(this.#mirror.head)
    if (this.#closed || !writes.length || this.error?.code === 'storage-newer') return
    const rescue = this.#mirror.writes.rescue(this.#connection, host.id(), writes)
    this.#rescues = Promise.all([this.#rescues, rescue.catch(ignore)])
    // This page may not live to see the commit. Other tabs' transactions queue behind it.
    onCommit()
  }

  async #round(signal: AbortSignal): Promise<void> {
    const [mirror, health] = [this.#mirror, this.#health]
    const { replica, refetch = () => Promise.resolve() } = this.#parts
    replica.lazy?.connect({ connection: this.#connection, signal, sync: () => this.sync(), refetch })
    try {
      if (health.failure?.code === 'storage-newer') throw health.failure
      if (this.#rescues) await this.#rescues
      await this.#exchange(signal).catch((error: StreamDBError) => this.#tryAgain(error, signal))
      health.succeeded(!mirror.mustCheckpoint)
      const due = mirror.mustCheckpoint || mirror.rows.shouldCompact(mirror.head?.rows)
      if (mirror.damagedBase) void this.sync()
      else if (due && !health.rowsWait && !mirror.checkpoint && !signal.aborted)
        this.#staging ??= this.#stage(signal)
    } catch (thrown) {
      if (signal.aborted) return
      const error = storageError(thrown)
      this.release()
      mirror.writes.failed(error)
      health.failed(error, 'failure')
    }
    this.loaded = true
    this.#parts.onHealth()
  }

  #exchange(signal: AbortSignal, offer: Offer = this.#health.rowsWait ? 'writes' : 'all'): Promise<void> {
    return this.#mirror.exchange(offer, this.#health.rowFailure?.code === 'storage-full', signal)
  }

  /** One more try: on a new connection, or with the rows giving way to the writes. */
  async #tryAgain(error: StreamDBError, signal: AbortSignal): Promise<void> {
    if (signal.aborted) throw error
    if (error.code !== 'storage-full') {
      if (isTimeout(error) || this.#health.failure || error.code === 'storage-newer') throw error
      this.release()
      return this.#exchange(signal)
    }
    this.#health.failed(error, 'rowFailure')
    return this.#exchange(signal).catch(async (again: StreamDBError) => {
      if (again.code !== 'storage-full' || !this.#mirror.writes.hasWork) throw again
      await this.#exchange(signal, 'evict')
      return this.#exchange(signal)
    })
  }

  async #stage(signal: AbortSignal): Promise<void> {
    const mirror = this.#mirror
    const { replica, outbox } = this.#parts
    const txids = replica.shownTxids().slice(outbox.awaitsReply ? 0 : -STORED_TXIDS)
    try {
      mirror.checkpoint = await mirror.rows.stage(this.#connection, txids, signal)
    } catch (thrown) {
      if (!mirror.mustCheckpoint) mirror.rows.postponeCompaction()
      else if (!signal.aborted) this.#health.failed(storageError(thrown), 'rowFailure')
    }
    this.#staging = undefined
    void this.sync()
  }
}
