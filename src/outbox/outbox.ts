import type { Delta, Mark } from '../protocol/delta'
import { byOrder } from '../replica/pending'
import type { PendingRows } from '../replica/pending'
import type { Replica } from '../replica/replica'
import { fromPlain, StreamDBError, toPlain } from '../support/errors'
import type { Report } from '../support/errors'
import { Receipts } from './receipts'
import { isPending, nextSlot } from './records'
import type { Producer, WriteRecord } from './records'
import { Unsaved } from './unsaved'

/** Stands in a baseline for a key whose row has come and gone since. */
const TOUCHED = -1

/** The writes that are not yet known to be on the stream, and the rules that retire them. */
export class Outbox {
  readonly receipts: Receipts
  /** What the store has yet to hear. */
  readonly unsaved: Unsaved | undefined
  producer: Producer | undefined
  /** Ids of writes in the state `sent`. */
  readonly sent = new Set<string>()
  /** Ids of writes that went through `send`, whose echo may not carry their id. */
  readonly #viaApi = new Set<string>()
  #writes = new Map<string, WriteRecord>()
  #inOrder = true
  #nextOrder = 0
  #changed = new Set<string>()
  readonly #replica: Replica
  readonly #pending: PendingRows

  constructor(replica: Replica, pending: PendingRows, report: Report, stored: boolean) {
    this.#replica = replica
    this.#pending = pending
    this.receipts = new Receipts(report)
    this.unsaved = stored ? new Unsaved() : undefined
  }

  get size(): number {
    return this.#writes.size
  }

  get(id: string): WriteRecord | undefined {
    return this.#writes.get(id)
  }

  /** In the order they were made. */
  all(): Iterable<WriteRecord> {
    if (!this.#inOrder) {
      this.#writes = new Map([...this.#writes.values()].sort(byOrder).map((write) => [write.id, write]))
      this.#inOrder = true
    }
    return this.#writes.values()
  }

  *queued(): Generator<WriteRecord, undefined> {
    for (const write of this.all()) if (write.state === 'queued') yield write
  }

  /** Follows the clock, so that tabs agree without asking, yet always comes after every known write. */
  nextOrder(now: number): number {
    return Math.max(now * 1000, this.#nextOrder)
  }

  /** A place in the order of writes, for a change that is not in the outbox. */
  takeOrder(now: number): number {
    this.#nextOrder = this.nextOrder(now) + 1
    return this.#nextOrder - 1
  }

  /** Whether a `send` is under way or lost its reply. Its echo can then be known only by its txid. */
  get awaitsReply(): boolean {
    return [...this.#viaApi].some((id) => this.get(id)?.state === 'queued')
  }

  add(write: WriteRecord): void {
    this.unsaved?.fresh.add(write.id)
    this.#store(write)
  }

  update(id: string, changes: Partial<WriteRecord>): void {
    const write = this.get(id)
    if (write) this.#store({ ...write, ...changes })
  }

  /** Takes a write out of the view, and keeps it with the reason. */
  setAside(id: string, state: 'failed' | 'unconfirmed', error: StreamDBError): void {
    this.receipts.fail(id, error)
    this.update(id, { state, error: toPlain(error) })
  }

  /** The write is on the stream. The store forgets it together with the rows that show it: those at `seenAt`. */
  retire(id: string, seenAt = this.#replica.mark): void {
    if (!this.#remove(id)) return
    this.unsaved?.retire(id, seenAt)
    const { producer } = this
    if (!producer?.open.includes(id)) return
    // Its append has landed, whatever became of the reply.
    const open = producer.open.filter((other) => other !== id)
    this.setProducer(open.length ? { ...producer, open } : nextSlot(producer))
  }

  discard(id: string): void {
    if (this.#remove(id, discardedError())) this.unsaved?.discard(id)
  }

  setProducer(producer: Producer): void {
    this.producer = producer
    if (this.unsaved) this.unsaved.producer = true
  }

  /** Takes a write as another tab, or an earlier page, stored it. */
  receive(write: WriteRecord): void {
    const error = write.error && !isPending(write) && fromPlain(write.error)
    this.#set(write)
    if (error && this.receipts.awaits(write.id)) this.receipts.fail(write.id, error)
  }

  /** Another tab removed the write from the store. */
  forget(id: string, discarded: boolean): void {
    this.#remove(id, discarded ? discardedError() : undefined)
  }

  /** Retires the write if its echo has been seen. */
  retireIfEchoed(id: string): boolean {
    const write = this.get(id)
    if (!write) return true
    const seenAt = this.#findEcho(write)
    if (seenAt) this.retire(id, seenAt)
    return !!seenAt
  }

  baselineOf({ changes }: WriteRecord): (number | null)[] {
    return changes.map(({ type, key }) => this.#replica.get(type, key)?.seq ?? null)
  }

  /** Call once the replica has taken the delta. */
  observe(delta: Delta, skippedHistory: boolean): void {
    if (skippedHistory && this.unsaved) this.unsaved.skips++
    if (!this.size) return
    for (const txid of delta.txids) this.retire(txid)
    for (const id of this.#viaApi) {
      this.#noteDeletes(id, delta)
      this.retireIfEchoed(id)
    }
    if (skippedHistory) for (const { id } of [...this.all()]) this.giveUpIfTried(id)
  }

  /** Call when history was skipped, in which the write's echo may lie. */
  giveUpIfTried(id: string): void {
    const write = this.get(id)
    // A commit whose answer was lost can leave the claim in the store without the write's own mark.
    const claimed = !!this.producer?.tries && this.producer.open.includes(id)
    if (write && (write.tried || claimed) && isPending(write)) this.#giveUp(id)
  }

  /** Call before an append, if the rows began with a snapshot. Returns whether it could hide the write's echo. */
  giveUpIfUnwatched({ id, watchedIn }: WriteRecord): boolean {
    const unwatched = watchedIn !== undefined && watchedIn !== this.#replica.mark.lineage
    if (unwatched) this.#giveUp(id)
    return unwatched
  }

  /** The ids whose records changed since the last call. */
  takeChanges(): Set<string> {
    const changed = this.#changed
    this.#changed = new Set()
    return changed
  }

  #giveUp(id: string): void {
    const message = 'The history that would show whether this write arrived is gone. Retry or discard it.'
    this.setAside(id, 'unconfirmed', new StreamDBError('history-lost', message))
  }

  /** Where the write's echo was seen. The replica may since have taken another lineage, which is behind that. */
  #findEcho(write: WriteRecord): Mark | undefined {
    const { txids, mark } = this.#replica
    const seenAt = txids.get(write.id) ?? (write.txid === undefined ? undefined : txids.get(write.txid))
    if (seenAt || !write.byKey) return seenAt
    return this.baselineOf(write).every((seq, index) => seq !== write.baseline?.[index]) ? mark : undefined
  }

  /** A deleted row leaves no `_seq` to compare with the baseline. */
  #noteDeletes(id: string, delta: Delta): void {
    const { changes = [], baseline = [] } = this.get(id) ?? {}
    const next = changes.map(({ type, key }, index) => {
      const entry = delta.tables.get(type)?.get(key)
      return entry && !entry.value ? TOUCHED : (baseline[index] ?? null)
    })
    if (next.some((seq, index) => seq !== baseline[index])) this.update(id, { baseline: next })
  }

  #store(write: WriteRecord): void {
    this.unsaved?.writes.add(write.id)
    this.#set(write)
  }

  #set(write: WriteRecord): void {
    const { id, order, state } = write
    const before = this.get(id)
    if (before?.order !== order && (before || order < this.#nextOrder)) this.#inOrder = false
    this.#nextOrder = Math.max(this.#nextOrder, order + Math.max(1, write.changes.length))
    this.#writes.set(id, write)
    this.#changed.add(id)
    toggle(this.sent, id, state === 'sent')
    toggle(this.#viaApi, id, !!write.baseline)
    if (isPending(write)) this.#pending.add(write)
    else this.#pending.remove(id)
  }

  #remove(id: string, error?: StreamDBError): boolean {
    if (!this.#writes.delete(id)) return false
    this.#changed.add(id)
    this.sent.delete(id)
    this.#viaApi.delete(id)
    this.#pending.remove(id)
    this.receipts.finish(id, error)
    return true
  }
}

function toggle(set: Set<string>, id: string, member: boolean): void {
  if (member) set.add(id)
  else set.delete(id)
}

const discardedError = (): StreamDBError => new StreamDBError('discarded', 'The write was discarded.')
