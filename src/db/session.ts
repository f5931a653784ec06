import { Debouncer } from '../outbox/debouncer'
import { Activity } from '../page/activity'
import { Heartbeat } from '../page/heartbeat'
import { groupOf } from '../outbox/records'
import { SNAPSHOT_LINEAGE } from '../protocol/delta'
import type { Delta } from '../protocol/delta'
import type { StoreClient } from '../storage/exchanger'
import { Persistence } from '../storage/persistence'
import { abortable, ignore } from '../support/async'
import { closedError } from '../support/errors'
import type { StreamDBError } from '../support/errors'
import type { Host, PageEvent } from '../support/host'
import { Waiters } from '../support/waiters'
import { isFromApp, SyncRequests } from '../transport/sync-requests'
import type { SyncKind } from '../transport/sync-requests'
import { ConnectionTracker } from './connection-tracker'
import type { Context } from './context'
import { ImportedLeader } from './imported-leader'
import type { LocalState } from './local-state'
import { onPageEvent } from './page-watch'
import { TabGroup } from './tab-group'
import type { Role } from './tab-group'
import { failDeniedWrites, withdrawnRows } from './withdrawal'

/** The database that a session runs for. */
interface SessionOwner extends Pick<StoreClient, 'isLoggedOut' | 'loggedOut' | 'userSwitched'> {
  statusChanged(): void
}

/** The store is read this often, in case a message between tabs was lost or the store was cleared. */
const BEATS_A_POLL = 3

/** The running life of a database: it decides whether this tab leads, follows or rests, and acts on it. */
export class Session {
  readonly connection: ConnectionTracker
  readonly persistence: Persistence | undefined
  readonly debouncer: Debouncer
  readonly requests = new SyncRequests((added) => this.#requested(added))
  readonly pauseListeners = new Set<() => void>()
  /** The calls of `awaitTxId` that are still waiting. */
  readonly #txids: Waiters<string>
  /** Unset until the store has loaded. */
  role: Role | undefined
  phase: 'new' | 'running' | 'closed' = 'new'
  readonly #context: Context
  readonly #host: Host
  readonly #local: LocalState
  readonly #owner: SessionOwner
  readonly #flushes: Waiters<void>
  readonly #activity: Activity
  readonly #heartbeat: Heartbeat
  readonly #leader: ImportedLeader
  readonly #tabs: TabGroup | undefined
  #unwatch: () => void = ignore
  #beats = 0
  /** `#admitted` has done its work since the last catch-up began. */
  #isAdmitted = false

  constructor(context: Context, owner: SessionOwner) {
    const { host, settings, local, storage } = context
    const reconcile = (): void => this.reconcile()
    this.#context = context
    this.#owner = owner
    this.#host = host
    this.#local = local
    this.connection = new ConnectionTracker(host, {
      connectionChanged: () => {
        this.#announce()
        this.#admitted()
        owner.statusChanged()
      },
      readRefused: (error, isFirst) => this.#readRefused(error, isFirst),
    })
    this.debouncer = new Debouncer(host, local.outbox, () => local.publish())
    this.#txids = new Waiters(reconcile)
    this.#flushes = new Waiters(reconcile)
    this.#activity = new Activity(host, settings.pauseWhenHidden ?? true, reconcile)
    this.#heartbeat = new Heartbeat(host, (woke) => this.#beat(woke))
    this.persistence = storage && new Persistence(this.#storeClient(), storage)
    const { persistence, requests, connection } = this
    const member = {
      requests,
      connection,
      reconcile,
      follows: () => this.role === 'follow',
      hurry: () => this.hurry(),
    }
    this.#tabs = persistence && new TabGroup(context, { ...member, persistence })
    this.#leader = new ImportedLeader(context, {
      requests,
      connection,
      txids: this.#txids,
      store: persistence,
      isChecking: () => !!this.#tabs?.isChecking,
    })
  }

  start(): void {
    this.phase = 'running'
    this.#unwatch = this.#host.page.watch((event) => this.#onPageEvent(event))
    this.#activity.visibilityChanged()
    this.#tabs?.peers.open()
    this.persistence?.start()
    this.connection.advance('start')
    this.reconcile()
  }

  awaitTxId(txid: string, signal: AbortSignal): Promise<void> {
    this.#leader.current?.reader?.writing()
    this.#activity.extendHold()
    const wait = this.#txids.add(txid, signal)
    this.published(false)
    this.#pollForTxids()
    return wait
  }

  /** Reads the store first, for the writes that other tabs have made. */
  async flush(signal?: AbortSignal): Promise<void> {
    this.debouncer.release()
    await abortable(this.persistence?.sync(), signal)
    if (this.phase === 'closed') throw closedError()
    const wait = this.#flushes.add(undefined, signal)
    this.debouncer.release()
    this.#sealHeld()
    this.persistence?.outboxChanged()
    this.#local.publish()
    if (this.connection.error) this.hurry()
    return wait
  }

  get isPaused(): boolean {
    return this.#activity.stops.has('pause')
  }

  setPaused(paused: boolean): void {
    this.#activity.stops[paused ? 'add' : 'delete']('pause')
    this.reconcile()
    for (const listener of this.pauseListeners) listener()
  }

  /** Call after a write has been made, changed or discarded, and before it is published. */
  wrote(): void {
    if (this.#host.page.hidden() || this.#activity.stops.has('frozen')) this.debouncer.release()
    this.#activity.extendHold()
    this.#sealHeld()
    this.persistence?.newWrite()
  }

  published(outboxChanged: boolean): void {
    const { ready, replica, view } = this.#local
    if (ready) {
      this.#txids.settle((txid) => replica.txids.has(txid))
      this.requests.servePreloads()
    }
    this.#flushes.settle(() => !view.pending.size)
    if (outboxChanged) {
      this.persistence?.outboxChanged()
      if (view.pending.size) this.#leader.current?.reader?.writing()
    }
    this.#leader.current?.wake()
    this.reconcile()
  }

  /** With `save`, the store first takes what it can. Calls that wait for the stream reject with `reason`. */
  async close(save: boolean, reason?: StreamDBError): Promise<void> {
    const local = this.#local
    const wasRunning = this.phase === 'running'
    const error = closedError()
    this.phase = 'closed'
    this.debouncer.release()
    this.#become('rest')
    this.#tabs?.roleFor(false)
    this.#activity.close()
    this.requests.refuse(Infinity, reason ?? error, true)
    for (const waiters of [this.#txids, this.#flushes]) waiters.settle(() => true, reason ?? error)
    local.outbox.promises.abandonConfirmations(error)
    local.refuseQueries(error)
    this.connection.advance('close')
    await this.persistence?.close(save && wasRunning)
    // The last exchange may have found a write gone, and nothing is published any more.
    local.outbox.promises.deliver()
    // Until here, a page that unloads can still rescue its writes.
    this.#unwatch()
    this.#tabs?.peers.close()
  }

  /** Takes the role that this tab should have now. */
  reconcile(): void {
    const [local, connection] = [this.#local, this.connection]
    if (this.phase !== 'running') return
    if (this.persistence?.loaded === false) return this.#owner.statusChanged()
    if (!this.role) {
      this.#adoptSnapshot()
      this.#leader.prefetch()
      this.role = 'rest'
      connection.advance(local.replica.mark.closed ? 'end' : 'start')
      local.outboxFeed.markReady()
      return local.publish()
    }
    const explicit = this.requests.has('preload', 'sync', 'resync') || this.#flushes.size > 0
    const waiting = local.view.pending.size + this.#txids.size > 0 || local.outbox.owesRestatement
    const active = this.#activity.wantsConnection(explicit, waiting)
    const role = this.#tabs?.roleFor(active) ?? (active ? 'lead' : 'rest')
    if (role !== this.role) this.#become(role)
    if (this.role === 'rest') connection.advance('pause')
    this.#owner.statusChanged()
  }

  /** The handler gives the user no access. A token that this tab can refresh gets one chance first. */
  async denied(): Promise<void> {
    const { identity, settings } = this.#context
    const denials = identity.denials - (settings.onUnauthorized ? 1 : 0)
    if (!denials || this.phase !== 'running') return
    // At once, or the sender would take this answer for a refusal of the writes.
    failDeniedWrites(this.#context, denials === 1)
    await this.#local.exclusive(async () => {
      if (this.phase !== 'running' || !this.role) return
      const delta = withdrawnRows(this.#local.replica, this.#host)
      if (!delta) return this.#local.publish()
      // What this tab was reading belongs to the rows that go.
      this.#become('rest')
      this.#local.apply(delta)
      this.#local.publish()
      this.persistence?.addRows(delta)
    })
  }

  /** Cuts every backoff short, and checks that the connection is alive. */
  hurry(): void {
    if (this.role === 'follow') this.#tabs?.ping(true)
    this.#leader.current?.reader?.revive()
    this.#leader.hurry()
  }

  /** Once the user has been let in, and their store is open. */
  #admitted(): void {
    const { identity, settings } = this.#context
    const wasAdmitted = this.#isAdmitted
    this.#isAdmitted =
      !!settings.server && this.connection.current.upToDate && !this.persistence?.health.failure
    if (wasAdmitted || !this.#isAdmitted || this.phase !== 'running') return
    // A follower makes no request that would settle who it is.
    if (!identity.isCertain) void identity.check()
    if (this.role === 'lead') this.#leader.current?.resumeDeniedWrites()
  }

  #storeClient(): StoreClient {
    const { host, models, local, remote, report } = this.#context
    return {
      ...this.#owner,
      host,
      models,
      local,
      report,
      requestHash: remote.endpoint.requestHash,
      erasesDeleted: !!this.#context.settings.server,
      refetch: (signal) => this.requests.ask('resync', signal),
      receive: (delta) => this.#receive(delta),
      storeChanged: () => this.#tabs?.peers.stored(),
      exchangeEnded: () => {
        this.#admitted()
        if (this.phase === 'running') local.publish()
      },
    }
  }

  /** Takes the rows that an exchange has read, and shows them together with what it told the outbox. */
  async #receive(delta: Delta | undefined): Promise<void> {
    const local = this.#local
    if (this.phase === 'closed') return this.persistence?.outboxChanged()
    if (delta) {
      // What this tab was reading belongs to the rows that are being replaced.
      if (this.role === 'lead' && delta.mark.lineage !== local.replica.mark.lineage) this.#become('rest')
      local.apply(delta)
    }
    this.#adoptSnapshot()
    // Every stored mutator must run before the first rows show, so that goes in slices. Other news of the outbox shows
    // at once, or the app could edit a pending row that another tab has deleted.
    while (!local.ready && (delta ?? !this.role) && !local.view.pending.settleSlice(this.#host)) {
      await this.#host.breathe()
      if (this.phase !== 'running') return
    }
    local.publish()
  }

  #onPageEvent(event: PageEvent): void {
    const { debouncer, connection, persistence } = this
    onPageEvent(event, {
      page: this.#host.page,
      activity: this.#activity,
      heartbeat: this.#heartbeat,
      debouncer,
      connection,
      persistence,
      tabs: this.#tabs,
      isRunning: () => this.phase === 'running',
      leads: () => this.role === 'lead',
      publish: () => this.#local.publish(),
      announce: () => this.#announce(),
      check: () => this.#leader.current?.reader?.check(false),
      hurry: () => this.hurry(),
    })
  }

  #readRefused(error: StreamDBError, isFirst: boolean): void {
    if (this.#tabs && !isFirst && error.code === 'unauthorized') this.#tabs.isRefused = true
    // A token that this tab can refresh gets one chance before queries are told.
    const canRefresh = this.role === 'lead' && this.#context.settings.onUnauthorized
    if (!(isFirst && error.code === 'unauthorized' && canRefresh)) this.#local.refuseQueries(error)
  }

  /** Ends the `debounce` waits of other tabs, which would hold up a `flush` or a write that is queued behind them. */
  #sealHeld(): void {
    for (const entry of this.#local.outbox.held.values()) {
      if (!this.debouncer.isOpen(entry)) this.persistence?.writes.seal(groupOf(entry))
    }
  }

  /** An `initialSnapshot` gives way to a store that is as far. If none did, it becomes a reading like any other. */
  #adoptSnapshot(): void {
    const { replica } = this.#local
    if (replica.mark.lineage === SNAPSHOT_LINEAGE)
      replica.mark = { ...replica.mark, lineage: replica.newLineage(this.#host) }
  }

  #become(role: Role): void {
    this.#leader.stop()
    this.#heartbeat.stop()
    this.connection.roleChanged(role !== 'rest')
    this.role = role
    if (role === 'rest') return
    this.#heartbeat.start()
    if (role === 'follow') return this.#tabs?.beginFollowing()
    this.#announce()
    void this.#leader.start()
  }

  #beat(woke: boolean): void {
    if (woke) this.hurry()
    if (++this.#beats % BEATS_A_POLL === 0) void this.persistence?.sync()
    if (this.role === 'follow') this.#tabs?.beat()
    this.#pollForTxids()
  }

  /** With `live: false` nothing else would bring the event. */
  #pollForTxids(): void {
    if (this.#txids.size && this.connection.current.connection === 'idle')
      this.requests.ask('check').catch(ignore)
  }

  #requested(added: SyncKind | undefined): void {
    const isUrgent = !!added && isFromApp(added)
    if (added && this.role === 'follow') this.#tabs?.ping(isUrgent)
    else if (added && added !== 'preload') this.#leader.current?.reader?.check(isUrgent)
    if (added === 'sync') this.#leader.hurry()
    this.reconcile()
  }

  /** Tells the followers how the connection stands. */
  #announce(): void {
    const { current, error } = this.connection
    if (this.role === 'lead') this.#tabs?.announce({ ...current, error })
  }
}
