import type { Outbox } from '../outbox/outbox'
import type { Unsaved } from '../outbox/unsaved'
import type { Model } from '../protocol/definition'
import { supersedes } from '../protocol/delta'
import type { Delta } from '../protocol/delta'
import type { Replica } from '../replica/replica'
import type { View } from '../replica/view'
import { ignore } from '../support/async'
import type { Report } from '../support/errors'
import type { Host } from '../support/host'
import type { StorageAdapter } from './adapter'
import type { StoreConnection } from './connection'
import { exchange, showsRetired } from './exchange'
import type { Outcome, Request } from './exchange'
import { damaged } from './format'
import type { Head, Variant } from './format'
import { precedesRetirement } from './row-exchange'
import type { Checkpoint } from './row-exchange'
import { RowSaver } from './row-saver'
import { WriteSaver } from './write-saver'

export interface MirrorParts {
  host: Host
  adapter: StorageAdapter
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
  /** Has the stream read again from its start. */
  refetch?: (signal: AbortSignal) => Promise<void>
  /** Other tabs have something to read. */
  onCommit(): void
}

/** What one exchange may store: everything, only the outbox, or nothing while the rows make room. */
export type Offer = 'all' | 'writes' | 'evict'

/** This tab's side of an exchange: what it knows of the store, what it offers, and what it takes in. */
export class Mirror {
  readonly rows: RowSaver
  readonly writes: WriteSaver
  head: Head | undefined
  /** Staged, and waiting for the next exchange. */
  checkpoint: Checkpoint | undefined
  /** The base of stored rows that the next exchange removes. */
  damagedBase: string | undefined
  readonly #parts: MirrorParts
  readonly #connection: StoreConnection

  constructor(parts: MirrorParts, connection: StoreConnection) {
    this.#parts = parts
    this.#connection = connection
    this.rows = new RowSaver(parts.host, parts.replica, parts.adapter.version)
    this.writes = new WriteSaver(parts.outbox, parts.unsaved)
  }

  /** The stored rows are another app version's. */
  get foreign(): boolean {
    return !!this.head?.rows && !this.#canUse(this.head.rows.variant)
  }

  get mustCheckpoint(): boolean {
    const { head } = this
    if (!head || precedesRetirement(head, this.#parts.replica.mark)) return false
    return this.rows.mustCheckpoint(head.rows, !this.foreign)
  }

  async exchange(offer: Offer, full: boolean, signal: AbortSignal): Promise<void> {
    const { host, replica, view, unsaved, onCommit } = this.#parts
    const checkpoint = offer === 'all' ? this.checkpoint : undefined
    this.checkpoint = undefined
    const append =
      offer === 'all' ? await this.rows.cutLogEntry([this.head?.rows?.mark, checkpoint?.mark]) : undefined
    signal.throwIfAborted()
    const all = this.writes.request(this.head, offer === 'all')
    const writes =
      offer === 'evict' ? { ...all, changed: [], fresh: new Set<string>(), producerChanged: false } : all
    const request: Request = {
      newId: () => host.id(),
      rows: {
        mark: replica.mark,
        canUse: (variant) => this.#canUse(variant),
        onRow: (type, entry) => view.prebuild(type, entry),
        evict: offer === 'evict' || this.damagedBase,
        checkpoint,
        append,
        lazy: replica.lazy,
      },
      writes,
      retired: [...unsaved.retired],
      full,
    }
    // A store that was cleared while this tab had it closed gets every saved write again.
    const mayRewrite = !!this.head && !this.#connection.isOpen
    const durable = mayRewrite || writes.changed.length > 0 || writes.discarded.length > 0
    const outcome = await this.#connection.transact((tx) => exchange(tx, request), durable)
    this.writes.committed(writes, outcome)
    this.damagedBase = undefined
    if (outcome.changed) onCommit()
    await this.#absorb(request, outcome, await this.#decode(outcome))
  }

  #canUse({ version, merged }: Variant): boolean {
    const { adapter, models } = this.#parts
    return version === adapter.version && models.every(({ type, merge }) => merge === merged.includes(type))
  }

  async #decode({ head, headWasDamaged, news, pages }: Outcome): Promise<Delta | undefined> {
    const { host, report } = this.#parts
    if (headWasDamaged) report(damaged('head'))
    if (news.damaged) report(damaged('write'))
    try {
      return await pages?.finish(host)
    } catch {
      report(damaged('page'))
      this.damagedBase = head.rows?.base.id
      head.rows = undefined
      return undefined
    }
  }

  #absorb(request: Request, outcome: Outcome, read: Delta | undefined): Promise<void> {
    const { host, replica, view, unsaved, exclusive, receive, catchUp } = this.#parts
    const { head, news } = outcome
    const { rows } = head
    return exclusive(async () => {
      // This tab may have read further while the transaction ran.
      const { mark } = replica
      const isOwn = read?.mark.lineage === mark.lineage
      let delta =
        read && (isOwn ? read.mark.position >= mark.position : supersedes(read.mark, mark)) ? read : undefined
      const written = [...news.writes.values()].flatMap((write) => write?.changes ?? [])
      if (replica.lazy && !(await replica.lazy.prepare(delta, written))) delta = undefined
      if (delta) await view.prepare(delta, host)
      if (delta && rows) replica.merged = rows.variant.merged
      replica.latestLineage = Math.max(replica.latestLineage, rows?.mark.lineage ?? 0)
      this.head = head
      const inStep = showsRetired(delta?.mark ?? mark, request.writes.seen, head)
      const early = this.writes.receive(request.writes, outcome, inStep)
      receive(delta, news.producerMoved)
      replica.lazy?.observe(rows, !this.foreign)
      // Echoes seen in an unfinished reading that has now given way. The store would never reach their place.
      const stranded = [...unsaved.retired].filter(([, { lineage }]) => lineage > replica.mark.lineage)
      if (!early.length && !stranded.length) return
      catchUp().then(() => {
        this.writes.release(early)
        for (const [id] of stranded) if (unsaved.retired.has(id)) unsaved.retire(id, replica.mark)
        receive(undefined, false)
      }, ignore)
    })
  }
}
