import type { Outbox } from '../outbox/outbox'
import type { WriteRecord } from '../outbox/records'
import type { Unsaved } from '../outbox/unsaved'
import type { StreamDBError } from '../support/errors'
import type { StoreConnection } from './connection'
import type { Outcome } from './exchange'
import type { Head } from './format'
import { putInInbox } from './write-exchange'
import type { WriteNews, WriteRequest } from './write-exchange'

/** Carries the outbox's changes to the store, and other tabs' changes back. */
export class WriteSaver {
  readonly #outbox: Outbox
  readonly #unsaved: Unsaved
  /** Writes that left the store before this tab's rows showed them. They stay in the view until they do. */
  readonly #landed = new Set<string>()
  /** New writes that did not fit. They must not keep smaller ones from being saved. */
  #unfit = new Set<string>()
  /** New writes that a transaction has carried. One that seemed to fail may have committed. */
  readonly #carried = new WeakSet<object>()
  /** The store may have been cleared since the last exchange. */
  lost = false

  constructor(outbox: Outbox, unsaved: Unsaved) {
    this.#outbox = outbox
    this.#unsaved = unsaved
  }

  get hasWork(): boolean {
    const { writes, discarded, producer } = this.#unsaved
    return writes.size > 0 || discarded.size > 0 || producer || this.lost
  }

  request(seen: Head | undefined, withUnfit: boolean): WriteRequest {
    const outbox = this.#outbox
    const { writes, fresh, discarded, producer, skips } = this.#unsaved
    // Storing a change to one of these would bring it back.
    for (const id of this.#landed) this.#unsaved.drop(id)
    const offered = (id: string): boolean => withUnfit || !this.#unfit.has(id) || !fresh.has(id)
    return {
      seen,
      skips,
      changed: [...writes].filter(offered).flatMap((id) => outbox.get(id) ?? []),
      fresh: new Set([...fresh].filter(offered)),
      all: () => this.#all().filter(({ id }) => offered(id)),
      toStore: (write, replaced) => this.#toStore(write, replaced, seen),
      producer: outbox.producer,
      producerChanged: producer,
      discarded: [...discarded],
      echoed: [...this.#unsaved.echoed],
    }
  }

  /** The transaction has committed. What changed again meanwhile stays unsaved. */
  committed(request: WriteRequest, { retired, news }: Outcome): void {
    const outbox = this.#outbox
    const unsaved = this.#unsaved
    for (const write of request.changed) {
      if (outbox.get(write.id) === write) unsaved.writes.delete(write.id)
    }
    for (const { id, watchedIn } of news.restored) outbox.update(id, { watchedIn })
    for (const id of request.fresh) this.#saved(id)
    for (const id of request.discarded) unsaved.discarded.delete(id)
    for (const id of request.echoed) unsaved.echoed.delete(id)
    for (const id of retired) unsaved.retired.delete(id)
    if (request.producerChanged && request.producer === outbox.producer) unsaved.producer = false
    this.lost = false
  }

  failed(error: StreamDBError): void {
    if (error.code === 'storage-full') this.#unfit = new Set(this.#unsaved.fresh)
    this.#outbox.receipts.abandonSaves(error)
  }

  /** Takes in the store's news. Returns the writes that wait for this tab's own rows, as `inStep` is false. */
  receive(request: WriteRequest, { head, news }: Outcome, inStep: boolean): string[] {
    const unsaved = this.#unsaved
    const early: string[] = []
    for (const [id, write] of [...news.writes, ...this.#missing(request, news)]) {
      if (!write) unsaved.retired.delete(id)
      if (unsaved.retired.has(id) || unsaved.discarded.has(id)) continue
      unsaved.drop(id)
      const discarded = head.discarded.includes(id)
      if (write) this.#takeStored(write)
      else if (inStep || discarded) this.#outbox.forget(id, discarded)
      else if (this.#holdInView(id)) early.push(id)
    }
    if (news.producerMoved) this.#takeProducer(head)
    this.#checkEchoes(request, news)
    return early
  }

  /** This tab has caught up since these writes left the store. */
  release(ids: string[]): void {
    for (const id of ids) {
      if (this.#landed.delete(id)) this.#outbox.forget(id, false)
    }
  }

  /** The writes that would be gone if the page went now. */
  atRisk(seen: Head | undefined): WriteRecord[] {
    const writes = this.lost
      ? this.#all()
      : [...this.#unsaved.fresh].flatMap((id) => this.#outbox.get(id) ?? [])
    // With no time to read, any store may be another one.
    return writes.map((write) => this.#toStore(write, true, seen))
  }

  /** Saves them at once, with no exchange. */
  async rescue(connection: StoreConnection, noteId: string, writes: WriteRecord[]): Promise<void> {
    await connection.transact(async (tx) => putInInbox(tx, noteId, writes), true)
    for (const { id } of writes) this.#saved(id)
  }

  /** The writes that a reading of the whole outbox shows to have been removed. */
  #missing({ fresh }: WriteRequest, { writes, complete, replaced }: WriteNews): [string, undefined][] {
    if (!complete || replaced) return []
    return [...this.#outbox.all()]
      .filter(({ id }) => !writes.has(id) && !fresh.has(id) && !this.#unsaved.fresh.has(id))
      .map(({ id }) => [id, undefined])
  }

  /** The store's version stands, except that it cannot undo a try that it never heard of. */
  #takeStored(write: WriteRecord): void {
    const own = this.#outbox.get(write.id)
    this.#landed.delete(write.id)
    this.#outbox.receive(write)
    if (!own?.tried || own.attempts <= write.attempts) return
    const baseline = write.baseline ?? own.baseline
    this.#outbox.update(write.id, { tried: true, attempts: own.attempts, baseline })
  }

  /** Keeps a write that another tab has retired. Returns whether its wait begins now. */
  #holdInView(id: string): boolean {
    const own = this.#outbox.get(id)
    if (!own || this.#landed.has(id)) return false
    this.#outbox.receive({ ...own, state: 'sent', error: undefined })
    this.#landed.add(id)
    return true
  }

  #takeProducer({ producer }: Head): void {
    this.#outbox.producer = producer
    this.#unsaved.producer = false
  }

  /** This tab may have read an echo, or skipped it, before it heard of the write or of its try. */
  #checkEchoes({ skips }: WriteRequest, { writes }: WriteNews): void {
    for (const [id, write] of writes) {
      if (write && !this.#outbox.retireIfEchoed(id) && this.#unsaved.skips) this.#outbox.giveUpIfTried(id)
    }
    this.#unsaved.skips -= skips
  }

  #toStore(write: WriteRecord, replaced: boolean, seen: Head | undefined): WriteRecord {
    // Unlike its record, a write's list of changes stays the same object.
    const othersMayKnow = !this.#unsaved.fresh.has(write.id) || this.#carried.has(write.changes)
    this.#carried.add(write.changes)
    const watchedIn = write.watchedIn ?? seen?.rows?.mark.lineage ?? 0
    return replaced && othersMayKnow ? { ...write, watchedIn } : write
  }

  #all(): WriteRecord[] {
    return [...this.#outbox.all()].filter(({ id }) => !this.#landed.has(id))
  }

  #saved(id: string): void {
    this.#unsaved.fresh.delete(id)
    this.#outbox.receipts.saved(id)
  }
}
