import { Debouncer } from '../outbox/debouncer'
import { Activity } from '../page/activity'
import { Heartbeat } from '../page/heartbeat'
import type { Model } from '../protocol/definition'
import { SNAPSHOT_LINEAGE } from '../protocol/delta'
import type { Delta } from '../protocol/delta'
import type { StoreClient } from '../storage/exchanger'
import { Persistence } from '../storage/persistence'
import { abortable, ignore } from '../support/async'
import { closedError } from '../support/errors'
import type { Report, StreamDBError } from '../support/errors'
import type { Host } from '../support/host'
import { Waiters } from '../support/waiters'
import { isFromApp, SyncRequests } from '../transport/sync-requests'
import type { SyncKind } from '../transport/sync-requests'
import { ConnectionTracker } from './connection-tracker'
import type { Context } from './context'
import { Leader } from './leader'
import type { LocalState } from './local-state'
import { onPageEvent } from './page-watch'
import { TabGroup } from './tab-group'
import type { Role } from './tab-group'

/** The database that a session runs for. */
interface SessionOwner {
  isLoggedOut(): boolean
  statusChanged(): void
}

/** The store is read this often, in case a message between tabs was lost or the store was cleared. */
const BEATS_A_POLL = 3

/** The running life of a database: it decides whether this tab leads, follows or rests, and acts on it. */
export class Session implements StoreClient {
  readonly host: Host
  readonly models: readonly Model[]
  readonly local: LocalState
  readonly report: Report
  readonly connection: ConnectionTracker
  readonly persistence: Persistence | undefined
  readonly debouncer: Debouncer
  readonly requests = new SyncRequests((added) => this.#requested(added))
  /** The calls of `awaitTxId` that are still waiting. */
  readonly txids: Waiters<string>
  /** Unset until the store has loaded. */
  role: Role | undefined
  phase: 'new' | 'running' | 'closed' = 'new'
  readonly #context: Context
  readonly #owner: SessionOwner
  readonly #flushes: Waiters<void>
  readonly #activity: Activity
  readonly #heartbeat: Heartbeat
  readonly leader: Leader
  readonly tabs: TabGroup | undefined
  #unwatch: () => void = ignore
  #beats = 0

  constructor(context: Context, owner: SessionOwner) {
    const { host, settings, local, storage } = context
    const reconcile = (): void => this.reconcile()
    this.#context = context
    this.#owner = owner
    this.host = host
    this.models = context.models
    this.local = local
    this.report = context.report
    this.connection = new ConnectionTracker(host, this)
    this.debouncer = new Debouncer(host, local.outbox, () => local.publish())
    this.txids = new Waiters(reconcile)
    this.#flushes = new Waiters(reconcile)
    this.#activity = new Activity(host, settings.pauseWhenHidden ?? true, reconcile)
    this.#heartbeat = new Heartbeat(host, (woke) => this.#beat(woke))
    this.persistence = storage && new Persistence(this, storage)
    this.tabs = this.persistence && new TabGroup(context, this, this.persistence)
    this.leader = new Leader(context, this)
  }

  start(): void {
    this.phase = 'running'
    this.#unwatch = this.host.page.watch((event) => onPageEvent(event, this, this.#activity, this.#heartbeat))
    this.#activity.visibilityChanged()
    this.tabs?.peers.open()
    void this.persistence?.sync()
    this.connection.advance('start')
    this.reconcile()
  }

  awaitTxId(txid: string, signal: AbortSignal): Promise<void> {
    this.leader.reader?.writing()
    this.#activity.extendHold()
    const wait = this.txids.add(txid, signal)
    this.published(false)
    this.#pollForTxids()
    return wait
  }

  /** Reads the store first, for the writes that other tabs have made. */
  async flush(signal = new AbortController().signal): Promise<void> {
    this.debouncer.release()
    await abortable(this.persistence?.sync(), signal)
    if (this.phase === 'closed') throw closedError()
    const wait = this.#flushes.add(undefined, signal)
    this.debouncer.releaseAll()
    this.persistence?.outboxChanged()
    this.local.publish()
    if (this.connection.error) this.hurry()
    return wait
  }

  setPaused(paused: boolean): void {
    this.#activity.stops[paused ? 'add' : 'delete']('pause')
    this.reconcile()
  }

  /** Call after a write has been made, changed or discarded, and before it is published. */
  wrote(): void {
    if (this.host.page.hidden() || this.#activity.stops.has('frozen')) this.debouncer.release()
    this.#reviewCalls()
    this.#activity.extendHold()
    this.persistence?.newWrite()
  }

  published(outboxChanged: boolean): void {
    const { ready, replica, view } = this.local
    if (ready) {
      this.txids.settle((txid) => replica.txids.has(txid))
      this.requests.servePreloads()
    }
    this.#flushes.settle(() => !view.pending.size)
    if (outboxChanged) {
      this.persistence?.outboxChanged()
      if (view.pending.size) this.leader.reader?.writing()
    }
    this.leader.wake()
    this.reconcile()
  }

  /** With `save`, the store first takes what it can. */
  async close(save: boolean): Promise<void> {
    const { local } = this
    const wasRunning = this.phase === 'running'
    const error = closedError()
    this.phase = 'closed'
    this.debouncer.release()
    this.#become('rest')
    this.tabs?.roleFor(false)
    this.#activity.close()
    this.requests.refuse(Infinity, error, true)
    for (const waiters of [this.txids, this.#flushes]) waiters.settle(() => true, error)
    local.outbox.receipts.abandonConfirmations(error)
    local.refuseQueries(error)
    this.connection.advance('close')
    await this.persistence?.close(save && wasRunning)
    // Until here, a page that unloads can still rescue its writes.
    this.#unwatch()
    this.tabs?.peers.close()
  }

  /** Takes confirmed rows, from the stream or the store. */
  apply(delta: Delta): void {
    this.#context.recent.noteDelta(delta)
    this.local.apply(delta)
    this.#reviewCalls()
  }

  receive(delta: Delta | undefined): void {
    const { local } = this
    this.debouncer.review(false)
    if (this.phase === 'closed') return this.persistence?.outboxChanged()
    if (delta) {
      // What this tab was reading belongs to the rows that are being replaced.
      if (this.role === 'lead' && delta.mark.lineage !== local.replica.mark.lineage) this.#become('rest')
      this.apply(delta)
    }
    this.#adoptSnapshot()
    local.publish()
  }

  isLoggedOut(): boolean {
    return this.#owner.isLoggedOut()
  }

  refetch(signal?: AbortSignal): Promise<void> {
    return this.requests.ask('resync', signal)
  }

  storeChanged(): void {
    this.tabs?.peers.stored()
  }

  exchangeEnded(): void {
    this.#reviewCalls()
    if (this.phase === 'running') this.local.publish()
  }

  connectionChanged(): void {
    this.announce()
    this.#owner.statusChanged()
  }

  readRefused(error: StreamDBError, isFirst: boolean): void {
    // A token that this tab can refresh gets one chance before queries are told.
    const canRefresh = this.role === 'lead' && this.#context.settings.onUnauthorized
    if (!(isFirst && error.code === 'unauthorized' && canRefresh)) this.local.refuseQueries(error)
  }

  /** Takes the role that this tab should have now. */
  reconcile(): void {
    const { local, connection } = this
    if (this.phase !== 'running') return
    if (this.persistence?.loaded === false) return this.#owner.statusChanged()
    if (!this.role) {
      this.#adoptSnapshot()
      this.role = 'rest'
      connection.advance(local.replica.mark.closed ? 'end' : 'start')
      local.outboxFeed.markReady()
      return local.publish()
    }
    const explicit = this.requests.has('preload', 'sync', 'resync') || this.#flushes.size > 0
    const waiting = local.view.pending.size + this.txids.size > 0 || local.outbox.owesRestatement
    const active = this.#activity.wantsConnection(explicit, waiting)
    const role = this.tabs?.roleFor(active) ?? (active ? 'lead' : 'rest')
    if (role !== this.role) this.#become(role)
    if (this.role === 'rest') connection.advance('pause')
    this.#owner.statusChanged()
  }

  /** Cuts every backoff short, and checks that the connection is alive. */
  hurry(): void {
    if (this.role === 'follow') this.tabs?.ping(true)
    this.leader.reader?.revive()
    this.leader.sender.hurry()
  }

  #reviewCalls(): void {
    this.debouncer.review(!!this.persistence?.health.failure)
  }

  /** An `initialSnapshot` gives way to a store that is as far. If none did, it becomes a reading like any other. */
  #adoptSnapshot(): void {
    const { replica } = this.local
    if (replica.mark.lineage === SNAPSHOT_LINEAGE)
      replica.mark = { ...replica.mark, lineage: replica.newLineage(this.host) }
  }

  #become(role: Role): void {
    this.leader.stop()
    this.#heartbeat.stop()
    this.connection.roleChanged(role !== 'rest')
    this.role = role
    if (role === 'rest') return
    this.#heartbeat.start()
    if (role === 'follow') return this.tabs?.beginFollowing()
    this.announce()
    this.leader.start()
  }

  #beat(woke: boolean): void {
    if (woke) this.hurry()
    if (++this.#beats % BEATS_A_POLL === 0) void this.persistence?.sync()
    if (this.role === 'follow') this.tabs?.beat()
    this.#pollForTxids()
  }

  /** With `live: false` nothing else would bring the event. */
  #pollForTxids(): void {
    if (this.txids.size && this.connection.current.connection === 'idle')
      this.requests.ask('check').catch(ignore)
  }

  #requested(added: SyncKind | undefined): void {
    const isUrgent = !!added && isFromApp(added)
    if (added && this.role === 'follow') this.tabs?.ping(isUrgent)
    else if (added && added !== 'preload') this.leader.reader?.check(isUrgent)
    if (added === 'sync') this.leader.sender.hurry()
    this.reconcile()
  }

  /** Tells the followers how the connection stands. */
  announce(): void {
    const { current, error } = this.connection
    if (this.role === 'lead') this.tabs?.announce({ ...current, error })
  }
}
