import { Feed } from '../collections/feed'
import { delayTies } from '../collections/lazy-joins'
import { loadKeys } from '../collections/lazy-load'
import { Publisher } from '../collections/publisher'
import { Outbox } from '../outbox/outbox'
import type { Model } from '../protocol/definition'
import type { Delta } from '../protocol/delta'
import type { Fields } from '../protocol/json'
import { Replica } from '../replica/replica'
import { createNearMissCheck } from '../replica/near-miss'
import { View } from '../replica/view'
import type { ChangedKeys } from '../replica/view'
import { createQueue } from '../support/async'
import type { Report, StreamDBError } from '../support/errors'
import type { Host } from '../support/host'
import { outboxRows } from './outbox-rows'
import { Recent } from './recent'
import { SyncModes } from './sync-modes'
import type { Inspection } from './types'

interface LocalSetup {
  host: Host
  models: readonly Model[]
  stored: boolean
  collectionId(name: string): string
  report: Report
  /** Someone subscribed to a collection. */
  onUse(): void
  /** Changes have been published; these writes were among them. */
  onPublished(writeIds: Set<string>): void
}

const KEPT_TXIDS = 10_000
/** While a `send` has no answer, any txid seen since could turn out to be its own. */
const KEPT_TXIDS_FOR_REPLY = 100_000

/** All that this tab holds in memory, and the collections that show it. Only its lazy collections do I/O. */
export class LocalState {
  readonly replica: Replica
  readonly view: View
  readonly outbox: Outbox
  readonly feeds = new Map<string, Feed>()
  readonly outboxFeed: Feed
  readonly recent = new Recent()
  /** Set if some collection is on-demand or lazy. */
  readonly modes: SyncModes | undefined
  /** Work that reads the replica across awaits takes turns here. */
  readonly exclusive = createQueue()
  /** The collections have been given a history that was caught up. */
  ready = false
  /** As of the last publication, so that the status never runs ahead of the collections. */
  pendingWrites = 0
  readonly #publisher: Publisher
  readonly #checkType: (type: string) => void
  readonly #onPublished: LocalSetup['onPublished']
  #showsOutbox = false
  #publishing = false
  #again = false

  constructor({ host, models, stored, collectionId, report, onUse, onPublished }: LocalSetup) {
    this.replica = new Replica(models.filter(({ merge }) => merge).map(({ type }) => type))
    const view = (this.view = new View(this.replica, models, report))
    const outbox = (this.outbox = new Outbox(this.replica, view, report))
    this.#publisher = new Publisher(report)
    this.#checkType = createNearMissCheck(models, report)
    this.#onPublished = onPublished
    const onDemand = models.filter((model) => model.onDemand)
    this.modes = onDemand.length ? new SyncModes({ host, models: onDemand, stored, report }, this) : undefined
    const hooks = { onUse, guard: (work: () => void) => this.#publisher.guard(work) }
    for (const model of models) {
      const config = {
        id: collectionId(model.name),
        getKey: (row: Fields) => String(row[model.primaryKey]),
        syncMode: model.onDemand ? ('on-demand' as const) : undefined,
        schema: model.validate ? undefined : model.schema,
      }
      const source = {
        row: (key: string) => view.row(model, key),
        forEachRow: view.forEachRow.bind(view, model),
      }
      const feed = new Feed(config, source, hooks)
      this.feeds.set(model.type, feed)
      delayTies(feed.collection)
      feed.collection.utils.load = (keys: string[]) => {
        onUse()
        return loadKeys(feed, keys, (key) => !!view.pending.get(model.type, key)?.value)
      }
    }
    this.outboxFeed = new Feed(
      {
        id: collectionId('$outbox'),
        getKey: (row) => row.id as string,
        compare: (a, b) => (a._seq as number) - (b._seq as number),
      },
      outboxRows(outbox),
      hooks,
    )
  }

  /** Takes confirmed rows, and retires the writes that they echo. Both show at the next `publish`. */
  apply(delta: Delta): void {
    for (const type of delta.tables.keys()) this.#checkType(type)
    this.recent.noteDelta(delta)
    this.view.apply(delta)
    this.modes?.lazy?.applied(delta)
    this.outbox.observe(delta)
  }

  /** Shows every change so far, as one. What a listener changes meanwhile is shown after that. */
  publish(): void {
    this.#again = true
    if (this.#publishing) return
    this.#publishing = true
    try {
      while (this.#again) {
        this.#again = false
        this.#publishOnce()
      }
    } finally {
      this.#publishing = false
    }
    const keep =
      this.replica.txids.size > KEPT_TXIDS && this.outbox.awaitsReply ? KEPT_TXIDS_FOR_REPLY : KEPT_TXIDS
    this.replica.forgetTxids(keep)
    this.replica.receipts.trim((writer) => this.outbox.hasWritesOf(writer))
  }

  /** The outbox as a collection. It is filled from the first call on, so an app that never looks does not pay for it. */
  showOutbox(): Feed['collection'] {
    if (!this.#showsOutbox && this.outbox.size) this.outboxFeed.update([])
    this.#showsOutbox = true
    return this.outboxFeed.collection
  }

  shows(type: string, key: string): boolean {
    return !!this.feeds.get(type)?.collection.has(key)
  }

  describe(model: Model): Inspection['collections'][string] {
    const { modes, replica } = this
    return {
      syncMode: modes?.isLazy(model) ? 'lazy' : model.onDemand ? 'on-demand' : 'eager',
      indexes: modes?.lazy?.indexesOf(model) ?? [],
      loaded: replica.tables.get(model.type)?.size ?? 0,
    }
  }

  eachFeed(work: (feed: Feed) => void): void {
    for (const feed of [...this.feeds.values(), this.outboxFeed]) this.#publisher.guard(() => work(feed))
  }

  refuseQueries(error: StreamDBError): void {
    this.eachFeed((feed) => feed.markError(error))
    if (error.code === 'closed') this.modes?.close(error)
  }

  #publishOnce(): void {
    const changes: [Feed, ChangedKeys][] = []
    for (const [type, keys] of this.view.takeChanges()) {
      const feed = this.feeds.get(type)
      if (feed) changes.push([feed, keys])
    }
    for (const [id, drawn] of this.view.pending.takeDraws())
      this.outbox.mark(this.outbox.get(id)?.calls ?? [], { drawn })
    const writeIds = this.outbox.takeChanges()
    if (writeIds.size && this.#showsOutbox) changes.push([this.outboxFeed, [writeIds]])
    const becameReady = !this.ready && this.replica.mark.complete
    this.ready ||= becameReady
    this.pendingWrites = this.view.pending.size
    this.#publisher.publish(changes)
    this.modes?.lazy?.holds.review()
    if (becameReady) this.eachFeed((feed) => feed.markReady())
    this.#onPublished(writeIds)
    if (!this.#again) this.outbox.promises.deliver()
  }
}
