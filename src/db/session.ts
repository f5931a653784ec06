import { Activity } from '../page/activity'
import { Heartbeat } from '../page/heartbeat'
import type { Model } from '../protocol/definition'
import type { Delta } from '../protocol/delta'
import { storeName } from '../storage/adapter'
import { Persistence } from '../storage/persistence'
import { ignore } from '../support/async'
import { closedError } from '../support/errors'
import type { Report } from '../support/errors'
import type { PageEvent } from '../support/host'
import { SyncRequests } from '../transport/sync-requests'
import type { SyncKind } from '../transport/sync-requests'
import type { Remote } from '../transport/requests'
import { Leader } from './leader'
import type { Settings } from './leader'
import { ConnectionTracker } from './connection-tracker'
import type { LocalState } from './local-state'
import { TabGroup } from './tab-group'
import type { Role } from './tab-group'
import { TxidWaits } from './txid-waits'

interface SessionParts {
  remote: Remote
  settings: Settings
  models: readonly Model[]
  local: LocalState
  report: Report
  onDelta(delta: Delta): void
  loggedOut(): boolean
  onLoaded(): void
  onStatus(): void
}

/** The store is read this often, in case a message between tabs was lost or the store was cleared. */
const BEATS_A_POLL = 3

/** The running life of a database: it decides whether this tab leads, follows or rests, and acts on it. */
export class Session {
  readonly link: ConnectionTracker
  /** Unset until the store has loaded. */
  role: Role | undefined
  phase: 'new' | 'running' | 'closed' = 'new'
  readonly persistence: Persistence | undefined
  readonly #parts: SessionParts
  readonly #syncRequests = new SyncRequests((added) => this.#demanded(added))
  readonly #txids: TxidWaits
  readonly #activity: Activity
  readonly #heartbeat: Heartbeat
  readonly #leader: Leader
  readonly #tabs: TabGroup | undefined
  #unwatch: () => void = ignore
  #beats = 0

  constructor(parts: SessionParts) {
    const { remote, settings, models, local, report, onStatus } = parts
    const { host, endpoint, timeouts } = remote
    const { replica, view, outbox, exclusive } = local
    const syncRequests = this.#syncRequests
    const reconcile = (): void => this.#reconcile()
    this.#parts = parts
    const link = (this.link = new ConnectionTracker({
      onChange: () => {
        this.#announce()
        onStatus()
      },
      onRefusal: (error, isFirst) => {
        // A token that this tab can refresh gets one chance before queries are told.
        const mayRecover =
          isFirst && error.code === 'unauthorized' && this.role === 'lead' && settings.onUnauthorized
        if (!mayRecover) local.refuseQueries(error)
      },
    }))
    this.#txids = new TxidWaits(host, reconcile)
    this.#activity = new Activity(host, settings.pauseWhenHidden ?? true, reconcile)
    this.#heartbeat = new Heartbeat(host, (woke) => this.#beat(woke))
    this.#leader = new Leader({
      remote,
      settings,
      local,
      syncRequests,
      report,
      isLive: () => link.isLive,
      save: async () => this.persistence?.save(),
      isAwaited: (txid) => !!outbox.get(txid) || this.#txids.has(txid),
      commit: (delta, skippedHistory) => this.#commit(delta, skippedHistory),
      onEvent: (event, error) => link.advance(event, error),
      onDetail: (detail) => link.set({ ...link.current, ...detail }),
      onSendError: (error) => link.setSendError(error),
    })
    const { storage: adapter } = settings
    const { unsaved } = outbox
    if (!adapter || !unsaved) return
    const { identity: stream } = endpoint
    const persistence = (this.persistence = new Persistence({
      host,
      adapter,
      stream,
      models,
      replica,
      view,
      outbox,
      unsaved,
      report,
      exclusive,
      storageMs: timeouts.storageMs,
      loggedOut: parts.loggedOut,
      receive: (delta, producerMoved) => this.#receive(delta, producerMoved),
      catchUp: () => syncRequests.ask('check'),
      onCommit: () => this.#tabs?.peers.stored(),
      onHealth: reconcile,
    }))
    this.#tabs = new TabGroup({
      host,
      persistence,
      replica,
      syncRequests,
      name: storeName(adapter.name, stream),
      // Without a live read there is no connection to share, and nothing to offer a tab that wants one.
      shares: settings.live !== false,
      role: () => this.role,
      onElection: reconcile,
      onLink: (heard) => link.set(heard),
      onHurry: () => link.error && this.hurry(),
    })
  }

  start(): void {
    this.phase = 'running'
    this.#unwatch = this.#parts.remote.host.page.watch((event) => this.#onPage(event))
    this.#activity.visibilityChanged()
    this.#tabs?.peers.open()
    void this.persistence?.sync()
    this.link.advance('start')
    this.#reconcile()
  }

  demand(kind: SyncKind, signal?: AbortSignal): Promise<void> {
    return this.#syncRequests.ask(kind, signal)
  }

  awaitTxId(txid: string, timeoutMs: number): Promise<void> {
    const wait = this.#txids.add(txid, timeoutMs)
    this.#activity.extendHold()
    this.published(false)
    this.#pollForTxids()
    return wait
  }

  setPaused(paused: boolean): void {
    this.#activity.stops[paused ? 'add' : 'delete']('pause')
    this.#reconcile()
  }

  newWrite(): void {
    this.#activity.extendHold()
    this.persistence?.newWrite()
  }

  published(outboxChanged: boolean): void {
    const { ready, replica } = this.#parts.local
    if (ready) {
      this.#txids.resolve(replica.txids)
      this.#syncRequests.servePreloads()
    }
    if (outboxChanged) {
      this.persistence?.outboxChanged()
      this.#leader.outboxChanged()
    }
    this.#reconcile()
  }

  /** With `save`, the store first takes what it can. */
  async close(save: boolean): Promise<void> {
    const { local } = this.#parts
    const wasRunning = this.phase === 'running'
    const error = closedError()
    this.phase = 'closed'
    this.#become('rest')
    this.#tabs?.roleFor(false)
    this.#activity.close()
    this.#syncRequests.refuse(Infinity, error, true)
    this.#txids.reject(error)
    local.outbox.receipts.abandonConfirmations(error)
    local.refuseQueries(error)
    this.link.advance('close')
    await this.persistence?.close(save && wasRunning)
    // Until here, a page that unloads can still rescue its writes.
    this.#unwatch()
    this.#tabs?.peers.close()
  }

  #commit(delta: Delta, skippedHistory: boolean): void {
    const { local, onDelta } = this.#parts
    onDelta(delta)
    local.apply(delta, skippedHistory)
    local.publish()
    this.persistence?.addRows(delta)
  }

  #receive(delta: Delta | undefined, producerMoved: boolean): void {
    const { local, onDelta, onLoaded } = this.#parts
    if (!this.role) onLoaded()
    if (this.phase === 'closed') return
    if (producerMoved) this.#leader.sender.distrust()
    if (delta) {
      // What this tab was reading belongs to the rows that are being replaced.
      if (this.role === 'lead' && delta.mark.lineage !== local.replica.mark.lineage) this.#become('rest')
      onDelta(delta)
      local.apply(delta, false)
    }
    local.publish()
  }

  #reconcile(): void {
    const { local, onLoaded, onStatus } = this.#parts
    if (this.phase !== 'running') return
    if (this.persistence?.loaded === false) return onStatus()
    if (!this.role) {
      this.role = 'rest'
      onLoaded()
      this.link.advance(local.replica.mark.closed ? 'end' : 'start')
      local.outboxFeed.markReady()
      return local.publish()
    }
    const explicit = this.#syncRequests.has('preload', 'sync', 'resync')
    const active = this.#activity.wantsConnection(explicit, local.view.pending.size + this.#txids.size > 0)
    const role = this.#tabs?.roleFor(active) ?? (active ? 'lead' : 'rest')
    if (role !== this.role) this.#become(role)
    if (this.role === 'rest') this.link.advance('pause')
    onStatus()
  }

  #become(role: Role): void {
    this.#leader.stop()
    this.#heartbeat.stop()
    this.link.roleChanged(role !== 'rest')
    this.role = role
    if (role === 'rest') return
    this.#heartbeat.start()
    if (role === 'follow') return this.#tabs?.beginFollowing()
    this.#announce()
    this.#leader.start()
  }

  #beat(woke: boolean): void {
    if (woke) this.hurry()
    if (++this.#beats % BEATS_A_POLL === 0) void this.persistence?.sync()
    if (this.role === 'follow') this.#tabs?.beat()
    this.#pollForTxids()
  }

  /** With `live: false` nothing else would bring the event. */
  #pollForTxids(): void {
    if (this.#txids.size && this.link.current.connection === 'idle')
      this.#syncRequests.ask('check').catch(ignore)
  }

  #demanded(added: SyncKind | undefined): void {
    if (added && this.role === 'follow') this.#tabs?.ping(added !== 'check')
    else if (added && added !== 'preload') this.#leader.reader?.check(added !== 'check')
    if (added === 'sync') this.#leader.sender.hurry()
    this.#reconcile()
  }

  /** Cuts every backoff short, and checks that the connection is alive. */
  hurry(): void {
    if (this.role === 'follow') this.#tabs?.ping(true)
    this.#leader.reader?.revive()
    this.#leader.sender.hurry()
  }

  #onPage(event: PageEvent): void {
    const { stops } = this.#activity
    const wasLeading = this.role === 'lead'
    if (event === 'visibility') this.#activity.visibilityChanged()
    if (event === 'leave') {
      stops.add('frozen')
      this.persistence?.suspend()
      this.#tabs?.peers.close()
    }
    if (event === 'freeze') this.persistence?.release()
    if (event === 'resume' && stops.delete('frozen')) {
      this.#tabs?.peers.open()
      this.persistence?.resume()
    }
    this.#reconcile()
    const hidden = this.#parts.remote.host.page.hidden()
    if (event === 'visibility' && this.phase === 'running') {
      this.#announce()
      if (!hidden) void this.persistence?.sync()
    }
    // A role that has only just begun has a fresh connection. `offline` is a hint: a request will tell.
    const inDoubt = !!this.link.error || this.#heartbeat.mayHaveSlept
    const shownInDoubt = event === 'visibility' && !hidden && inDoubt
    if (event === 'offline') this.#leader.reader?.check(false)
    else if ((event === 'online' || shownInDoubt) && wasLeading === (this.role === 'lead')) this.hurry()
  }

  #announce(): void {
    const { current, error } = this.link
    if (this.role === 'lead') this.#tabs?.announce({ ...current, error })
  }
}
