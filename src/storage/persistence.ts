import type { Outbox } from '../outbox/outbox'
import type { Unsaved } from '../outbox/unsaved'
import type { Model } from '../protocol/definition'
import { supersedes } from '../protocol/delta'
import type { Delta } from '../protocol/delta'
import type { Replica } from '../replica/replica'
import type { View } from '../replica/view'
import { backoff, defer, ignore } from '../support/async'
import type { Deferred } from '../support/async'
import { closedError } from '../support/errors'
import type { Report, StreamDBError } from '../support/errors'
import type { Host } from '../support/host'
import { storageError } from './adapter'
import type { StorageAdapter } from './adapter'
import { StoreConnection } from './connection'
import { exchange } from './exchange'
import type { Outcome, Request } from './exchange'
import { damaged } from './format'
import type { Head, Variant } from './format'
import { decodePages } from './pages'
import { sharesLineage } from './row-exchange'
import type { Checkpoint } from './row-exchange'
import { RowSaver } from './row-saver'
import { WriteSaver } from './write-saver'

export interface PersistenceParts {
  host: Host
  adapter: StorageAdapter
  stream: string
  storageMs: number
  models: readonly Model[]
  replica: Replica
  view: View
  outbox: Outbox
  unsaved: Unsaved
  report: Report
  exclusive(task: () => Promise<void>): Promise<void>
  /** Applies rows from the store, if any came, and shows them together with the outbox's changes. */
  receive(delta: Delta | undefined, producerMoved: boolean): void
  catchUp(): Promise<void>
  /** Other tabs have something to read. */
  onCommit(): void
  /** `loaded`, `error` or `sharedId` may have changed. */
  onHealth(): void
}

const STORED_TXIDS = 1000
/** A tab that deletes the store says so on a channel. That word gets this long to come before a rewrite. */
const LOST_PAUSE_MS = 300

/**
 * Keeps a tab and its store in step, one exchange at a time. Neither the view nor the sending depends on
 * it succeeding: memory holds everything, so a store that fails, fills or vanishes is written again later.
 */
export class Persistence {
  /** The first exchange has ended, one way or the other. */
  loaded = false
  readonly #parts: PersistenceParts
  readonly #connection: StoreConnection
  readonly #rows: RowSaver
  readonly #writes: WriteSaver
  #head: Head | undefined
  /** Why the last exchange failed, and why rows cannot be stored. */
  #failure: StreamDBError | undefined
  #rowFailure: StreamDBError | undefined
  #failures = 0
  #rowsWait = false
  #cancelRetry: () => void = ignore
  #next: Deferred | undefined
  #running = false
  #staging: Promise<void> | undefined
  #checkpoint: Checkpoint | undefined
  #damagedBase: string | undefined
  /** Aborted while no exchange may run. */
  #awake = new AbortController()
  #rescues: Promise<unknown> = Promise.resolve()
  #closed = false

  constructor(parts: PersistenceParts) {
    const { host, adapter, stream, storageMs, replica, outbox, unsaved } = parts
    this.#parts = parts
    this.#connection = new StoreConnection(host, adapter, stream, storageMs, () => this.#pauseAfterLoss())
    this.#rows = new RowSaver(host, replica, adapter.version)
    this.#writes = new WriteSaver(outbox, unsaved)
  }

  get error(): StreamDBError | undefined {
    return this.#failure ?? this.#rowFailure
  }

  /** The store's id, if other tabs' reading can reach this tab through it. */
  get sharedId(): string | undefined {
    return this.error || (this.#head?.rows && !this.#usable) ? undefined : this.#head?.id
  }

  get bytes(): number {
    const rows = this.#head?.rows
    return rows ? rows.base.bytes + rows.logBytes : 0
  }

  /** Takes over a delta that this tab read from the stream. */
  addRows(delta: Delta): void {
    const wanted = this.#rows.add(delta, this.#head?.rows)
    if (this.error || (this.#head?.rows && !this.#usable && !this.#mustCheckpoint)) this.#rows.dropUnsaved()
    else if (wanted) void this.sync()
  }

  /** A new write is worth a try even at a failing store. */
  outboxChanged(isNewWrite: boolean): void {
    if (this.#closed) return
    if (isNewWrite && this.#awake.signal.aborted) this.#rescue()
    else if (isNewWrite || (!this.#failure && (this.#writes.hasWork || this.#parts.unsaved.retired.size))) {
      void this.#request()
    }
  }

  /** Resolves after an exchange that began after the call, or at once while the store is failing. */
  sync(): Promise<void> {
    return this.#failure ? Promise.resolve() : this.#request()
  }

  /** Like `sync`, and also waits for a checkpoint that the store cannot do without. */
  async flush(): Promise<void> {
    await this.sync()
    for (let round = 0; round < 3 && this.#mustCheckpoint && !this.error; round++) {
      await this.#staging
      await this.sync()
    }
  }

  /** The page may never run again: it leaves no transaction open, and no new write unsaved. */
  suspend(): void {
    if (this.#awake.signal.aborted) return
    this.#stop()
    this.#rescue()
  }

  /** Lets go of the store, so that a frozen page blocks no other. */
  release(): void {
    this.#connection.close()
  }

  resume(): void {
    if (this.#closed || !this.#awake.signal.aborted) return
    this.#cancelRetry()
    this.#awake = new AbortController()
    this.#rowsWait = false
    void this.#request()
  }

  /** With `save`, it first stores what it can. */
  async close(save: boolean): Promise<void> {
    if (save && (this.loaded || this.#writes.hasWork)) {
      if (this.#writes.hasWork) this.resume()
      if (this.#failure && this.#writes.hasWork) await this.#request()
      await this.flush()
      await this.#staging
      if (this.#checkpoint) await this.sync()
      await this.#rescues
    }
    this.#closed = true
    this.#stop()
    this.release()
    this.#writes.failed(this.error ?? closedError())
  }

  get #usable(): boolean {
    return !!this.#head?.rows && this.#canUse(this.#head.rows.variant)
  }

  get #mustCheckpoint(): boolean {
    return !!this.#head && this.#rows.mustCheckpoint(this.#head.rows, this.#usable)
  }

  #canUse({ version, merged }: Variant): boolean {
    const { adapter, models } = this.#parts
    return version === adapter.version && models.every(({ type, merge }) => merge === merged.includes(type))
  }

  #stop(): void {
    this.#awake.abort()
    this.#cancelRetry()
    this.#connection.interrupt()
  }

  #rescue(): void {
    const rescue = this.#writes.rescue(this.#connection, this.#parts.host.id())
    this.#rescues = Promise.all([this.#rescues, rescue.catch(ignore)])
  }

  #pauseAfterLoss(): void {
    if (this.#awake.signal.aborted) return
    this.#stop()
    this.#cancelRetry = this.#parts.host.after(LOST_PAUSE_MS, () => this.resume())
  }

  #request(): Promise<void> {
    const next = (this.#next ??= defer())
    if (!this.#running) void this.#drain()
    return next.promise
  }

  async #drain(): Promise<void> {
    this.#running = true
    // This also lets the writes of one tick share a transaction.
    await this.#rescues
    for (let next = this.#next; next; next = this.#next) {
      this.#next = undefined
      const { signal } = this.#awake
      if (!signal.aborted && this.#failure?.code !== 'storage-newer') await this.#round(signal)
      else if (this.#failure) this.#writes.failed(this.#failure)
      next.resolve()
      await this.#rescues
    }
    this.#running = false
  }

  async #round(signal: AbortSignal): Promise<void> {
    try {
      await this.#exchange(signal).catch((error: StreamDBError) => this.#tryAgain(error, signal))
      this.#failure = undefined
      if (!this.#rowsWait && !this.#mustCheckpoint) this.#rowFailure = undefined
      if (!this.error) this.#failures = 0
      const due = this.#mustCheckpoint || this.#rows.shouldCompact(this.#head?.rows)
      if (due && !this.#rowsWait && !this.#checkpoint && !signal.aborted)
        this.#staging ??= this.#stage(signal)
    } catch (thrown) {
      if (signal.aborted) return
      const error = storageError(thrown)
      this.release()
      this.#writes.failed(error)
      this.#retryLater(error)
      this.#failure = error
    }
    this.loaded = true
    this.#parts.onHealth()
  }

  /** One more try: on a new connection, or with the rows giving way to the writes. */
  async #tryAgain(error: StreamDBError, signal: AbortSignal): Promise<void> {
    const timedOut = (error.cause as StreamDBError | undefined)?.code === 'timeout'
    if (signal.aborted || timedOut || this.#failure || error.code === 'storage-newer') throw error
    if (error.code !== 'storage-full') {
      this.release()
      return this.#exchange(signal)
    }
    this.#rowsFailed(error)
    return this.#exchange(signal).catch(async (again: StreamDBError) => {
      if (again.code !== 'storage-full' || !this.#writes.hasWork) throw again
      await this.#exchange(signal, true)
      return this.#exchange(signal)
    })
  }

  async #exchange(signal: AbortSignal, evictOnly = false): Promise<void> {
    const { host, replica, unsaved, onCommit } = this.#parts
    const checkpoint = this.#rowsWait ? undefined : this.#checkpoint
    this.#checkpoint = undefined
    const storedMark = this.#head?.rows?.mark
    const ahead =
      checkpoint &&
      (checkpoint.mark.lineage !== storedMark?.lineage || checkpoint.mark.position > storedMark.position)
    const append = this.#rowsWait
      ? undefined
      : await this.#rows.cutLogEntry(ahead ? checkpoint.mark : storedMark)
    signal.throwIfAborted()
    const writes = this.#writes.request(this.#head)
    const request: Request = {
      newId: () => host.id(),
      rows: {
        mark: replica.mark,
        canUse: (variant) => this.#canUse(variant),
        evict: evictOnly || this.#damagedBase,
        checkpoint,
        append,
      },
      writes: evictOnly ? { ...writes, changed: [], fresh: new Set(), producer: undefined } : writes,
      retired: [...unsaved.retired],
      full: this.#rowFailure?.code === 'storage-full',
    }
    const durable = writes.changed.length > 0 || writes.discarded.length > 0
    const outcome = await this.#connection.transact((tx) => exchange(tx, request), durable)
    this.#writes.committed(request.writes, outcome)
    this.#damagedBase = undefined
    if (outcome.changed) onCommit()
    await this.#absorb(request, outcome)
  }

  async #absorb(request: Request, outcome: Outcome): Promise<void> {
    const { host, replica, view, report, exclusive, receive, catchUp } = this.#parts
    const { head, news, pages } = outcome
    const { rows } = head
    if (outcome.headWasDamaged) report(damaged('head'))
    if (news.damaged) report(damaged('write'))
    const delta =
      pages &&
      (await decodePages(pages, host).catch(() => {
        report(damaged('page'))
        this.#damagedBase = rows?.base.id
        head.rows = undefined
        void this.#request()
        return undefined
      }))
    await exclusive(async () => {
      const { mark } = replica
      const applies =
        delta &&
        (delta.mark.lineage === mark.lineage
          ? delta.mark.position >= mark.position
          : supersedes(delta.mark, mark))
      if (applies) await view.prepare(delta, host)
      if (this.#closed) return
      if (applies && rows) replica.merged = rows.variant.merged
      replica.latestLineage = Math.max(replica.latestLineage, rows?.mark.lineage ?? 0)
      this.#head = head
      const early = this.#writes.receive(request.writes, outcome, !!applies || sharesLineage(head.rows, mark))
      receive(applies ? delta : undefined, news.producerMoved)
      if (!early.length) return
      catchUp().then(() => {
        this.#writes.release(early)
        receive(undefined, false)
      }, ignore)
    })
  }

  async #stage(signal: AbortSignal): Promise<void> {
    const { replica, outbox } = this.#parts
    const txids = [...replica.txids].slice(outbox.awaitsReply ? 0 : -STORED_TXIDS)
    try {
      this.#checkpoint = await this.#rows.stage(this.#connection, txids, signal)
    } catch (thrown) {
      if (!this.#mustCheckpoint) this.#rows.postponeCompaction()
      else if (!signal.aborted) this.#rowsFailed(storageError(thrown))
    }
    this.#staging = undefined
    void this.sync()
  }

  #rowsFailed(error: StreamDBError): void {
    this.#rowsWait = true
    this.#retryLater(error)
    this.#rowFailure = error
    this.#rows.dropUnsaved()
  }

  #retryLater(error: StreamDBError): void {
    const { host, report } = this.#parts
    if (this.error?.code !== error.code) report(error)
    this.#cancelRetry()
    if (error.code === 'storage-newer') return
    this.#cancelRetry = host.after(backoff(host, ++this.#failures, { maxDelay: 30_000 }), () => {
      this.#rowsWait = false
      void this.#request()
    })
  }
}
