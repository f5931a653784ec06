import { covers, pointOf } from '../protocol/delta'
import type { Delta, Point } from '../protocol/delta'
import { dependsOn } from '../replica/changes'
import type { OrderedWrite } from '../replica/changes'
import type { Replica } from '../replica/replica'
import type { View } from '../replica/view'
import { assert } from '../support/assert'
import { fromPlain, StreamDBError, toPlain } from '../support/errors'
import type { Report } from '../support/errors'
import { getOrAdd } from '../support/maps'
import type { Slot } from '../transport/append'
import { attemptsOf, begin, doubtsOf, hasEnded, isSetAside, isUnsent } from './delivery'
import type { DeliveryEvent, Stage } from './delivery'
import { deletesIn, findEcho } from './echoes'
import { firstSlot, mergeProducers, slotName } from './producer'
import type { Producer } from './producer'
import { Receipts } from './receipts'
import { afterEvent, errorOf, mergeRecords, nothingToUndo } from './records'
import type { Amendment, WriteRecord } from './records'
import { WriteQueue } from './write-queue'

/** The records that one transaction or note carries to the store, by id. */
export type Handover = ReadonlyMap<string, WriteRecord>

/**
 * This tab's records of the writes that are not yet known to be on the stream. A record changes in three ways: by an
 * event (`apply`), by a merge with the store's (`receive`), and by new content (`revise`). All three end in `#set`,
 * which derives the rest: the view, the promises, and what the store has yet to hear.
 */
export class Outbox extends WriteQueue {
  readonly receipts: Receipts
  readonly producers = new Map<string, Producer>()
  /** The id of the producer that new writes get. */
  currentProducer: string | undefined
  /** Writes that have left the view, until neither the store nor a restatement needs them. */
  readonly ended = new Map<string, WriteRecord>()
  /** Each write as the store last held it. */
  readonly stored = new Map<string, WriteRecord>()
  /** What may have been committed, until the store says what it holds. */
  readonly unanswered = new Set<Handover>()
  /** By their own ids, until it is known whether they got into their write. */
  readonly amendments = new Map<string, Amendment>()
  /** The writes of which this tab knows more than the store. */
  readonly dirty = new Set<string>()
  /** The writes that wait for more calls with their `debounce` key. */
  readonly held = new Set<string>()
  /** Those of them that are another tab's, and whose wait the store is to end. */
  readonly expiring = new Set<string>()
  /** The writes that may be on the stream. */
  readonly underway = new Map<string, WriteRecord>()
  readonly hasStore: boolean
  readonly #replica: Replica
  readonly #view: View
  #changed = new Set<string>()

  constructor(replica: Replica, view: View, report: Report, hasStore: boolean) {
    super()
    this.#replica = replica
    this.#view = view
    this.hasStore = hasStore
    this.receipts = new Receipts(report)
  }

  /** Like `get`, but also a write that has ended. */
  find(id: string): WriteRecord | undefined {
    return this.get(id) ?? this.ended.get(id)
  }

  /** Whether this write has ended, or was tried and then set aside. */
  mayHaveLanded(id: string): boolean {
    const { delivery } = this.get(id) ?? {}
    return delivery ? isSetAside(delivery.stage) && attemptsOf(delivery) > 0 : this.ended.has(id)
  }

  *unsent(): Generator<WriteRecord, undefined> {
    for (const write of this.all()) if (isUnsent(write.delivery.stage)) yield write
  }

  /** Whether a `send` is under way or lost its reply. Its echo can then be known only by a txid yet to be learned. */
  get awaitsReply(): boolean {
    return [...this.underway.values()].some(({ delivery }) => delivery.baseline && isUnsent(delivery.stage))
  }

  /** The records of this write that the store may have taken without saying so, oldest first. */
  carried(id: string): WriteRecord[] {
    return [...this.unanswered].flatMap((handover) => handover.get(id) ?? [])
  }

  /** Whether the store has held this write, or may have. If not, no other tab can know it. */
  mayBeStored(id: string): boolean {
    return this.stored.has(id) || this.carried(id).length > 0
  }

  /** The amendments that go on alone, although their write may hold them too. Only the store knows. */
  possibleRepeats(): string[] {
    return [...this.amendments.keys()].filter((id) => this.get(id))
  }

  get owesRestatement(): boolean {
    return this.#view.restatements().some(({ txid = '' }) => this.ended.has(txid))
  }

  add(content: OrderedWrite, stage?: Stage): void {
    const { offset: madeAt, lineage: madeIn } = this.#replica.mark
    const producer = this.#producerFor(content.id)
    this.#change({ producer, madeAt, madeIn, version: 1, delivery: begin(stage), ...content })
  }

  /** Moves a write to the current producer, unless it has had a try or another tab may know it. */
  rebind(id: string): void {
    const write = this.get(id)
    if (write && !attemptsOf(write.delivery) && !this.mayBeStored(id))
      this.revise(id, { producer: this.#producerFor(id) })
  }

  /** Gives a write other content, or another place in the order. */
  revise(id: string, content: Partial<WriteRecord>): void {
    const write = this.get(id)
    if (write) this.#change({ ...write, version: write.version + 1, ...content })
  }

  /** Puts these writes after all others, unless they are there already. */
  moveLast(ids: string[]): void {
    const last = [...this.all()].slice(-ids.length)
    if (ids.every((id, index) => last[index]?.id === id)) return
    for (const id of ids) this.revise(id, { order: this.nextOrder(0) })
  }

  apply(id: string, event: DeliveryEvent): void {
    const write = this.get(id)
    const next = write && afterEvent(write, event)
    if (next && next !== write) this.#change(next)
  }

  /** Takes a write out of the view, and keeps it with the reason. */
  setAside(id: string, type: 'fail' | 'give-up', error: StreamDBError): void {
    const write = this.get(id)
    const next = write && afterEvent(write, { type, error: toPlain(error) })
    if (!next || next === write) return
    this.receipts.fail(id, error)
    this.#change(next)
  }

  /** Confirms a write by the rows as they stand, or as they stood at `at`. */
  confirm(id: string, at: Point = this.#replica.mark): void {
    const write = this.get(id)
    if (!write) return
    const producer = this.producerOf(write)
    // Its append has landed, whatever became of the reply.
    if (this.#isLastUnder(producer, write)) {
      this.advance({ id: producer.id, epoch: producer.epoch, seq: producer.seq + 1, after: at.offset })
    }
    const next = afterEvent(write, { type: 'confirm', at: pointOf(at) })
    if (next === write) this.#set(write)
    else this.#change(next)
  }

  confirmIfEchoed(id: string): void {
    const write = this.get(id)
    const at = write && findEcho(write, this.#replica)
    if (at) this.confirm(id, at)
  }

  /** Makes an amendment a write of its own, under the producer and at the place of the write that it missed. */
  detach({ write }: Amendment): void {
    if (!this.find(write.id)) this.#change(write)
    this.confirmIfEchoed(write.id)
  }

  /** Merges in a record from the store, which may know of a try whose echo this tab has read already. */
  receive(stored: WriteRecord): void {
    const own = this.find(stored.id)
    const write = own ? mergeRecords(own, stored) : stored
    const { stage } = write.delivery
    const isNews = own?.delivery.stage.name !== stage.name && this.receipts.awaits(write.id)
    const error = isNews && isSetAside(stage) && errorOf(write)
    if (error) this.receipts.fail(write.id, fromPlain(error))
    this.#set(write)
    this.confirmIfEchoed(write.id)
  }

  /** Call once the replica has taken the delta. */
  observe(delta: Delta): void {
    if (!this.size) return
    for (const txid of delta.txids) this.confirm(txid)
    for (const [id, write] of this.underway) {
      const baseline = deletesIn(delta, write)
      if (baseline) this.apply(id, { type: 'baseline', baseline })
      this.confirmIfEchoed(id)
    }
  }

  /** A producer that nobody remembers starts again, and the server says where it stands. */
  producerOf({ producer }: WriteRecord): Producer {
    return this.producers.get(producer) ?? firstSlot(producer, '-1')
  }

  /** The writes that an append under this slot may hold, as far as any tab but `except` has recorded. */
  triedUnder(slot: Slot, except?: string): WriteRecord[] {
    const name = slotName(slot)
    return [...this.underway.values(), ...this.ended.values()].filter(({ delivery }) =>
      Object.entries(delivery.tries).some(([tab, { doubt }]) => tab !== except && doubt?.slot === name),
    )
  }

  advance(producer: Producer): void {
    this.producers.set(producer.id, mergeProducers(this.producers.get(producer.id), producer))
    // A write made from now on is beyond suspicion, also if the clock has gone back.
    this.continueFrom(producer.suspectBefore ?? 0)
  }

  /** The confirmed writes that nothing needs any more. One whose row others read wrongly still owes a restatement. */
  retirable(): WriteRecord[] {
    const confirmed = [...this.ended.values()].filter(({ delivery }) => delivery.stage.name === 'confirmed')
    const owing = new Set(confirmed.length ? this.#view.restatements().map(({ txid }) => txid) : [])
    return confirmed.filter(({ id }) => !owing.has(id))
  }

  /** The ids whose records changed since the last call. */
  takeChanges(): Set<string> {
    for (const { id } of this.retirable())
      if (!this.stored.has(id) && !this.dirty.has(id)) this.ended.delete(id)
    const changed = this.#changed
    this.#changed = new Set()
    return changed
  }

  /** Whether this write was tried under the slot, and no other is left to ask about: a handler may have refused it. */
  #isLastUnder(slot: Slot, write: WriteRecord): boolean {
    const name = slotName(slot)
    const isTried = ({ delivery }: WriteRecord): boolean =>
      doubtsOf(delivery).some(({ slot }) => slot === name)
    if (!isTried(write)) return false
    for (const other of this.underway.values())
      if (other !== write && isUnsent(other.delivery.stage) && isTried(other)) return false
    return true
  }

  /** A write that was discarded or refused may still arrive under its slot, which then goes to no new write. */
  #producerFor(id: string): string {
    const { offset } = this.#replica.mark
    const current = this.producers.get(this.currentProducer ?? '')
    const tried = current ? this.triedUnder(current) : []
    const isUsable = current && (!tried.length || tried.some(({ delivery }) => isUnsent(delivery.stage)))
    const producer = isUsable ? current : firstSlot(id, offset)
    this.advance(this.size ? producer : { ...producer, after: offset })
    return (this.currentProducer = producer.id)
  }

  #change(write: WriteRecord): void {
    if (this.hasStore) this.dirty.add(write.id)
    this.#set(write)
  }

  #set(write: WriteRecord): void {
    const { id, delivery } = write
    const { stage } = delivery
    const before = this.get(id)
    const isOver = stage.name === 'confirmed' ? covers(this.#replica.mark, stage.at) : hasEnded(stage)
    if (isOver || this.ended.has(id)) return this.#end(write)
    this.put(write)
    this.#changed.add(id)
    if (stage.name === 'held') this.held.add(id)
    else this.held.delete(id)
    if (doubtsOf(delivery).length || 'acceptance' in stage || hasEnded(stage)) this.underway.set(id, write)
    else this.underway.delete(id)
    if (isSetAside(stage)) this.#view.pending.remove(id)
    else this.#view.pending.add(write)
    if (stage.name === 'failed' && before?.delivery.stage.name !== 'failed') this.#failUndoOf(id)
    const needed = before?.delivery.round === delivery.round ? undefined : dependsOn(write)
    if (needed && this.#cameToNothing(needed)) this.#failUndoOf(needed)
  }

  #cameToNothing(id: string): boolean {
    const stage = this.find(id)?.delivery.stage.name
    return stage === 'failed' || stage === 'discarded'
  }

  #failUndoOf(id: string): void {
    const undo = [...this.unsent()].find((write) => dependsOn(write) === id)
    if (undo) this.setAside(undo.id, 'fail', nothingToUndo())
  }

  #end(write: WriteRecord): void {
    const { id, delivery } = write
    assert(hasEnded(delivery.stage), 'a write that has ended stays ended')
    this.ended.set(id, write)
    if (!this.remove(id)) return
    this.#changed.add(id)
    this.held.delete(id)
    this.underway.delete(id)
    this.#view.pending.remove(id)
    const isDiscarded = delivery.stage.name === 'discarded'
    if (isDiscarded) {
      this.#view.evaluator.history.forget(id)
      this.#failUndoOf(id)
    } else {
      // Its echo may have had another txid, and a tab that has not heard may offer it to the store again.
      getOrAdd(this.#replica.txids, id, () => this.#replica.mark)
    }
    this.receipts.finish(
      id,
      isDiscarded ? new StreamDBError('discarded', 'The write was discarded.') : undefined,
    )
  }
}
