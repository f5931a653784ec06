import type { Outbox } from '../outbox/outbox'
import type { Model } from '../protocol/definition'
import { SNAPSHOT_LINEAGE, supersedes } from '../protocol/delta'
import type { Delta, Mark, Point } from '../protocol/delta'
import { keepsAllHistory } from '../protocol/offsets'
import type { Replica } from '../replica/replica'
import type { View } from '../replica/view'
import { ignore } from '../support/async'
import { closedError, StreamDBError } from '../support/errors'
import type { Report } from '../support/errors'
import type { Host } from '../support/host'
import { isTimeout } from './adapter'
import type { StoreRef, StoreUser } from './adapter'
import type { StoreConnection } from './connection'
import { exchange } from './exchange'
import type { Outcome, Request } from './exchange'
import { damaged } from './format'
import type { Head, Variant } from './format'
import type { Health } from './health'
import { RescueNotes } from './rescue'
import { canTake, precedesRetirement, sharesLineage } from './row-table'
import type { Checkpoint } from './row-table'
import { RowSaver } from './row-saver'
import type { WriteNews } from './write-merge'
import { WriteSaver } from './write-saver'

/** The tab that a store serves. */
export interface StoreClient {
  readonly host: Host
  readonly models: readonly Model[]
  readonly local: {
    replica: Replica
    view: View
    outbox: Outbox
    exclusive(task: () => Promise<void>): Promise<void>
  }
  readonly report: Report
  readonly requestHash: number
  /** The text of a deleted row must leave the store. */
  readonly erasesDeleted: boolean
  /** Another tab has deleted the store for good, so opening it would bring it back. */
  isLoggedOut(): boolean
  /** The store shows that this tab's user has signed out, or that it has become another's. `remade`: opening made it anew. */
  loggedOut(remade?: boolean): void
  /** The store's user is not the one of the last start on this device. */
  userSwitched(): void
  /** Has the stream read again from its start. */
  refetch(signal?: AbortSignal): Promise<void>
  /** Applies rows from the store at once, if any came. Resolves when they show, together with the outbox's changes. */
  receive(delta: Delta | undefined): Promise<void>
  /** Other tabs have something to read. */
  storeChanged(): void
  /** An exchange has ended, one way or the other. */
  exchangeEnded(): void
}

/** What one exchange may store: everything, only the outbox, nothing while the rows make room, or nothing at all. */
export type Offer = 'all' | 'writes' | 'evict' | 'read'

/** Where other tabs have found the stored writes to be on the stream. */
const pointsIn = ({ changes, ended }: WriteNews): Point[] =>
  [...changes.values(), ...ended.values()].flatMap(
    (each) => each?.delivery.confirmed ?? each?.delivery.answer?.at ?? [],
  )

/** A new reading must come after all that the store names, also where its rows are gone and the clock has gone back. */
const lineagesIn = ({ head, news }: Outcome): number[] => [
  head.rows?.mark.lineage ?? 0,
  head.retiredAt?.lineage ?? 0,
  (head.retiredAt?.time ?? 0) * 1000,
  ...pointsIn(news).map(({ lineage }) => lineage),
]

/**
 * An `initialSnapshot` may be of another stream than the stored rows that it overtakes, if another request has read those. So
 * it is checked as they would be. That may lead to a rebuild, which only a server with all its history can serve.
 */
function toBeChecked(snapshot: Mark, { request, sample, syncedAt, offset }: Mark): Mark {
  const canTell = (sample ?? !syncedAt) && keepsAllHistory(offset)
  return canTell && request !== snapshot.request ? { ...snapshot, request, sample } : snapshot
}

/** This tab's side of an exchange: what it knows of the store, what it offers, and what it takes in. */
export class Exchanger {
  readonly rows: RowSaver
  readonly writes: WriteSaver
  head: Head | undefined
  /** Staged, and waiting for the next exchange. */
  checkpoint: Checkpoint | undefined
  /** The base of stored rows that the next exchange removes. */
  damagedBase: string | undefined
  /**
   * The page has been in the back/forward cache, where it gets no messages, since it last saw its store. If that is gone,
   * it has missed a logout. Its ticket in `localStorage` tells sooner, but a removal reaches other processes late.
   */
  wasCached = false
  readonly notes: RescueNotes
  readonly #client: StoreClient
  readonly #version: Variant['version']
  readonly #user: StoreUser | undefined
  readonly #connection: StoreConnection

  constructor(client: StoreClient, store: StoreRef, connection: StoreConnection) {
    this.#client = client
    this.#version = store.adapter.version
    this.#user = store.user
    this.#connection = connection
    this.rows = new RowSaver(client.host, client.local.replica, this.#version)
    this.writes = new WriteSaver(client.local.outbox)
    this.notes = new RescueNotes(store)
  }

  /** The stored rows are another app version's. */
  get foreign(): boolean {
    return !!this.head?.rows && !this.#canUse(this.head.rows.variant)
  }

  get mustCheckpoint(): boolean {
    const { head } = this
    const { mark } = this.#client.local.replica
    if (!head || precedesRetirement(head, mark)) return false
    // Until this tab has read the stream itself, its rows may be another stream's than the stored ones.
    if (head.rows && mark.request && mark.request !== this.#client.requestHash) return false
    return this.rows.mustCheckpoint(head.rows, !this.foreign)
  }

  /** Nobody tells a tab that has let go of its store that it was cleared, so such a store gets every saved write again. */
  suspectClearing(): boolean {
    const wasLetGo = !!this.head && !this.#connection.isOpen
    this.writes.mayBeCleared ||= wasLetGo
    return wasLetGo
  }

  async exchange(offer: Offer, health: Health, signal: AbortSignal): Promise<void> {
    const { local } = this.#client
    const { replica, view, outbox } = local
    // Opening finds out who the user is, which decides the notes to take.
    if (this.#user && !this.head) await this.#connection.open()
    const checkpoint = offer === 'all' ? this.checkpoint : undefined
    this.checkpoint = undefined
    const append =
      offer === 'all' ? await this.rows.cutLogEntry([this.head?.rows?.mark, checkpoint?.mark]) : undefined
    signal.throwIfAborted()
    const storesWrites = offer === 'all' || offer === 'writes'
    const notes = storesWrites ? this.notes.read() : new Map<string, string>()
    // Writes wait for the first reading of the store, which gives them their place in the order.
    const scope = !storesWrites || !this.head ? 'none' : offer === 'all' ? 'all' : 'fitting'
    const writes = this.writes.offer(scope, [...notes.values()])
    const request: Request = {
      claim: (head, isNew) => this.#claim(head, isNew),
      rows: {
        mark: replica.mark,
        canUse: (variant) => this.#canUse(variant),
        onRow: (type, entry) => view.prebuild(type, entry),
        evict: offer === 'evict' || this.damagedBase,
        deletedAt: offer === 'all' ? this.rows.deletedAt : undefined,
        checkpoint,
        append,
        lazy: replica.lazy,
      },
      writes,
      retiring: storesWrites ? outbox.retirable() : [],
      full: health.rowFailure?.code === 'storage-full',
      readOnly: offer === 'read',
    }
    const mayRewrite = this.suspectClearing()
    const durable =
      mayRewrite ||
      notes.size > 0 ||
      writes.copies.some(({ delivery }) => !delivery.confirmed || delivery.discarded)
    const outcome = await this.#transact(request, durable, signal)
    this.writes.saved(outcome.news.changes.values())
    this.notes.remove(notes)
    this.damagedBase = undefined
    const { deletedAt } = request.rows
    const isNoted = deletedAt && sharesLineage(outcome.head.rows, deletedAt)
    if (isNoted && this.rows.deletedAt === deletedAt) this.rows.deletedAt = undefined
    if (outcome.changed) this.#client.storeChanged()
    try {
      await this.#absorb(request, outcome, await this.#decode(outcome))
    } finally {
      // If the answer could not be taken in, the store holds what this tab does not know it to.
      this.writes.dropCarried(true)
    }
  }

  /** A store that reports a failure has rolled back. One that was left while it committed may hold what it was offered. */
  async #transact(request: Request, durable: boolean, signal: AbortSignal): Promise<Outcome> {
    const { host } = this.#client
    this.writes.carry(request.writes.copies)
    let isCommitting = false
    try {
      return await this.#connection.transact(async (tx) => {
        const outcome = await exchange(tx, request, host)
        isCommitting = true
        return outcome
      }, durable)
    } catch (error) {
      this.writes.dropCarried(isCommitting && (signal.aborted || isTimeout(error as StreamDBError)))
      throw error
    }
  }

  /** A store with no user takes this tab's, and a tab with no user takes the store's. */
  #claim(head: Head, isNew: boolean): void {
    const user = this.#user
    if (user) head.user ??= user.id
    if (user) user.id ??= head.user
    const isOthers = head.user !== user?.id
    const seen = this.head?.id === head.id ? this.head : undefined
    const hasSignedOut = seen && (seen.signOuts !== head.signOuts || (user && isOthers))
    const hasMissedLogout = this.wasCached && this.head && !seen
    if (hasSignedOut || hasMissedLogout) {
      this.#client.loggedOut(isNew)
      throw closedError()
    }
    this.wasCached = false
    // Where two users came at once, the next try finds this one a store of their own.
    if (isOthers)
      throw new StreamDBError('storage-failed', "The store is a user's, so running in memory. Pass user.")
    const { pickedAt = 0, request } = head.rows?.mark ?? {}
    if (seen?.rows && pickedAt > (seen.rows.mark.pickedAt ?? 0) && request !== this.#client.requestHash) {
      const message =
        "The store is another stream's now, so running in memory. Put what picks the stream in the name of the storage."
      throw new StreamDBError('storage-taken', message)
    }
  }

  #canUse({ version, merged }: Variant): boolean {
    return (
      version === this.#version &&
      this.#client.models.every(({ type, merge }) => merge === merged.includes(type))
    )
  }

  async #decode({ head, headWasDamaged, news, pages }: Outcome): Promise<Delta | undefined> {
    const { host, report } = this.#client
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
    const { host, local } = this.#client
    const { replica, view, exclusive } = local
    const { head, news } = outcome
    const { rows } = head
    return exclusive(async () => {
      // This tab may have read further while the transaction ran, or rebuilt its rows, which the log then does not fit.
      const { mark } = replica
      const isOwn = read?.mark.lineage === mark.lineage
      let delta =
        read &&
        (isOwn
          ? read.mark.position >= mark.position && (read.whole || canTake(mark.position, read))
          : read.whole && supersedes(read.mark, mark))
          ? read
          : undefined
      if (delta) await view.prepare(delta, host)
      const written = [...news.changes.values()].flatMap((stored) => stored?.write.changes ?? [])
      replica.lazy?.followRuns(rows)
      if (replica.lazy && !(await replica.lazy.prepare(delta, written))) delta = undefined
      if (delta && rows) replica.merged = rows.variant.merged
      replica.latestLineage = lineagesIn(outcome).reduce((a, b) => Math.max(a, b), replica.latestLineage)
      // Rows that were read before the store could be have only the clock to date them. A new reading will do better.
      const isUndated = !this.head && !rows && precedesRetirement(head, mark)
      // So will one where another tab has found the stream replaced: these rows are of the old one, or only seem to be.
      const { lineage, complete } = delta?.mark ?? mark
      const seemsReplaced = complete && pointsIn(news).some(({ replacedAt = 0 }) => replacedAt > lineage)
      if (isUndated || seemsReplaced) this.#client.refetch().catch(ignore)
      if (rows && mark.lineage === SNAPSHOT_LINEAGE) replica.mark = toBeChecked(mark, rows.mark)
      this.head = head
      this.writes.receive(request.writes, head, news, request.rows.mark)
      const shown = this.#client.receive(delta)
      replica.lazy?.observe(rows, !this.foreign)
      await shown
    })
  }
}
