import { pointOf } from '../protocol/delta'
import type { Delta, Point } from '../protocol/delta'
import { jsonEqual } from '../protocol/json'
import { compareSlots } from '../protocol/receipts'
import type { Receipt } from '../protocol/receipts'
import { dependenciesOf } from '../replica/changes'
import { groundless } from '../replica/pending'
import type { Replica } from '../replica/replica'
import type { View } from '../replica/view'
import { fromPlain, StreamDBError, toPlain, WriteRefusedError } from '../support/errors'
import type { Report } from '../support/errors'
import { getOrAdd } from '../support/maps'
import { includes, union } from '../support/ranges'
import type { Ranges } from '../support/ranges'
import { errorOf, isSetAside, mergeDeliveries, stateOf, UNSENT } from './delivery'
import type { Delivery, TrackedWrite } from './delivery'
import { deletesIn, findEcho, historyLost, mayBeVoid, reaches } from './echoes'
import { toEntries } from './entries'
import type { OutboxEntry } from './entries'
import { WritePromises } from './promises'
import { Queue } from './queue'
import { groupOf, producerOf } from './records'
import type { WriteRecord } from './records'
import { slotAfter, Slots } from './slots'

/** The store, as the outbox sees it. */
export interface OutboxSaver {
  /** This tab knows more about the write than the store does. */
  changed(id: string): void
  /** Whether the store holds the write, or may. If not, no other tab can know it. */
  mayHold(id: string): boolean
}

type Calls = readonly WriteRecord[]

/** The calls of one debounced write, or a single write. */
interface Group {
  ids: Set<string>
  entries: OutboxEntry[]
}

const overtaken = (): StreamDBError =>
  new StreamDBError(
    'conflict',
    'Someone else got there first: they have inserted a row with one of this write’s keys, or changed a row that it undoes.',
  )

/**
 * The writes that this tab's rows do not show yet. Its whole state is one `TrackedWrite` for each. A write never
 * changes, and between retries its delivery only gains marks: this tab's own through `mark`, and other tabs' through `receive`. The
 * entries, the pending rows and the app's promises follow from those.
 */
export class Outbox extends Queue {
  readonly promises: WritePromises
  readonly slots: Slots
  /** Unset where there is no store. */
  saver: OutboxSaver | undefined
  readonly #replica: Replica
  readonly #view: View
  readonly #writes = new Map<string, TrackedWrite>()
  /** Confirmed and discarded writes, until neither the store nor a restatement needs them. */
  readonly #ended = new Map<string, TrackedWrite>()
  /** By writer. The store remembers these too, but it may be cleared, and get a copy back from a tab that has not heard. */
  readonly #discarded = new Map<string, Ranges>()
  readonly #groups = new Map<string, Group>()
  readonly #underway = new Map<string, OutboxEntry>()
  readonly #held = new Map<string, OutboxEntry>()
  #changedEntries = new Set<string>()

  constructor(replica: Replica, view: View, report: Report) {
    super()
    this.#replica = replica
    this.#view = view
    this.promises = new WritePromises(report)
    this.slots = new Slots(replica.receipts)
  }

  /** The entries that may be on the stream. */
  get underway(): ReadonlyMap<string, OutboxEntry> {
    return this.#underway
  }

  /** The entries that wait for more calls. */
  get held(): ReadonlyMap<string, OutboxEntry> {
    return this.#held
  }

  /** Whether a `send` is under way or lost its reply. Its echo can then be known only by a txid yet to be learned. */
  get awaitsReply(): boolean {
    return [...this.#underway.values()].some(
      ({ delivery }) => delivery.baseline && stateOf(delivery) === 'queued',
    )
  }

  get owesRestatement(): boolean {
    return this.#view.divergences().some(({ txid = '' }) => this.#ended.has(txid))
  }

  *queued(): Generator<OutboxEntry, undefined> {
    for (const entry of this.all()) if (stateOf(entry.delivery) === 'queued') yield entry
  }

  /** The entry that the app knows under this id. Of a debounced write whose first calls have left, it is the rest. */
  entryOf(id: string): OutboxEntry | undefined {
    return this.get(id) ?? this.#groups.get(id)?.entries[0]
  }

  /** One write, also if it has ended. */
  find(id: string): TrackedWrite | undefined {
    return this.#writes.get(id) ?? this.#ended.get(id)
  }

  /** The ids that `find` knows. */
  ids(): string[] {
    return [...this.#writes.keys(), ...this.#ended.keys()]
  }

  hasWritesOf(writer: string): boolean {
    return [...this.all()].some((entry) => entry.writer === writer)
  }

  /** Whether this write has ended, or was tried and then set aside. */
  hasEndedOrBeenGivenUp(id: string): boolean {
    const { delivery } = this.#writes.get(id) ?? {}
    return delivery ? isSetAside(delivery) && !!delivery.attempts : this.#ended.has(id)
  }

  /** The ended writes that the store may let go of. One whose row plain readers have wrong still owes a restatement. */
  retirable(): TrackedWrite[] {
    const owing = new Set(this.#ended.size ? this.#view.divergences().map(({ txid }) => txid) : [])
    return [...this.#ended.values()].filter(
      ({ write, delivery }) => delivery.discarded || !owing.has(write.id),
    )
  }

  /** The ids of the entries that changed since the last call. */
  takeChanges(): Set<string> {
    for (const { write } of this.retirable()) if (!this.saver?.mayHold(write.id)) this.#ended.delete(write.id)
    const changed = this.#changedEntries
    this.#changedEntries = new Set()
    return changed
  }

  add(write: WriteRecord): void {
    this.saver?.changed(write.id)
    this.#set([{ write, delivery: UNSENT }])
  }

  /** Adds what this tab has learned about these calls. Those that have ended meanwhile are passed over. */
  mark(calls: Calls, news: Partial<Delivery>): void {
    const marked = this.#tracked(calls).map(({ write, delivery: before }) => {
      const merged = mergeDeliveries(before, { round: before.round, ...news })
      if (jsonEqual(merged, before)) return { write, delivery: before }
      this.saver?.changed(write.id)
      return { write, delivery: merged }
    })
    this.#set(marked)
  }

  /** Confirms calls by the rows as they stand, or as they stood at `at`. */
  confirm(calls: Calls, at: Point = this.#replica.mark): void {
    this.mark(calls, { confirmed: pointOf(at) })
  }

  /** Takes queued calls out of the view, and keeps them with the reason. */
  fail(calls: Calls, error: StreamDBError): void {
    this.#setAside(calls, error, 'queued', { failed: toPlain(error) })
  }

  /** Does the same for calls that the server took, but that the rows will not be seen to show. */
  giveUp(calls: Calls, error: StreamDBError): void {
    this.#setAside(calls, error, 'sent', { unechoed: toPlain(error) })
  }

  /**
   * Queues an entry again, after all others. Where it failed by this device's verdict, an earlier request may still land,
   * and stays on record. After the server's refusal none can. After `unconfirmed` the app takes the risk.
   */
  retry(entry: OutboxEntry, now: number): void {
    const { delivery } = entry
    const { round, failed, tried } = delivery
    const next = { round: round + 1, order: this.nextOrder(now), firstSlot: this.slots.next(entry) }
    if (stateOf(delivery) === 'failed' && failed?.code !== 'refused')
      return this.mark(entry.calls, { ...next, tried })
    this.slots.merge(producerOf(entry), { abandoned: tried?.slot })
    this.mark(entry.calls, { ...next, riskedAt: pointOf(this.#replica.mark) })
  }

  /** Takes in writes as the store has them. It may know of a request whose receipt this tab has read already. */
  receive(stored: readonly TrackedWrite[]): void {
    const merged = stored.map(({ write, delivery }) => {
      const own = this.find(write.id)
      return own
        ? { write: own.write, delivery: mergeDeliveries(own.delivery, delivery) }
        : { write, delivery }
    })
    this.#set(merged)
    const revived = merged.filter(({ write }) => includes(this.#discarded.get(write.writer) ?? [], write.n))
    this.mark(
      revived.map(({ write }) => write),
      { discarded: true },
    )
    for (const entry of this.#entriesOf(merged.map(({ write }) => write))) {
      const error = isSetAside(entry.delivery) && errorOf(entry.delivery)
      const awaited = entry.calls.flatMap(({ id }) => (this.promises.awaits(id) ? id : []))
      if (error && awaited.length) this.promises.fail(awaited, fromPlain(error))
      this.#review(entry)
    }
  }

  /** Call once the replica has taken the delta. */
  observe(delta: Delta): void {
    if (!this.size) return
    for (const entry of [...this.#underway.values()]) {
      const baseline = deletesIn(delta, entry)
      if (baseline) this.mark(entry.calls, { baseline })
    }
    const named = delta.receipts.size
      ? [...this.all()].filter(({ writer }) => delta.receipts.has(writer))
      : []
    const echoed = delta.txids.flatMap((txid) => this.get(txid) ?? [])
    for (const entry of new Set([...named, ...echoed, ...this.#underway.values()])) this.#review(entry)
  }

  /** Confirms those of these calls that the rows show already. An answer may come after the echo that it names. */
  review(calls: Calls): void {
    for (const entry of this.#entriesOf(calls)) this.#review(entry)
  }

  /** Fails the calls of an entry that a handler has refused in this round. */
  refuse({ calls, delivery: { firstSlot } }: OutboxEntry, { refused = [] }: Receipt): void {
    for (const refusal of refused) {
      if (firstSlot && compareSlots(refusal, firstSlot) < 0) continue
      const named = calls.filter(({ n }) => includes(refusal.numbers, n))
      const { conflict, reason } = refusal
      if (named.length)
        this.fail(named, conflict ? new StreamDBError('conflict', reason) : new WriteRefusedError(reason))
    }
  }

  /**
   * Fails an entry that was void on the stream, and says whether that is the last word on it. Its receipt and its 200 then
   * show nothing, also while a retry is on its way. A txid is seen only for a write that counted.
   */
  #reviewVerdict({ id, calls, delivery }: OutboxEntry): boolean {
    const verdict = this.#view.verdictOn(id)
    if (this.#replica.txids.has(id) || !(verdict ?? delivery.voided)) return false
    if (verdict?.round === delivery.round && !delivery.voided) {
      const error = overtaken()
      if (!isSetAside(delivery))
        this.promises.fail(
          calls.map((call) => call.id),
          error,
        )
      this.mark(calls, { voided: toPlain(error) })
    }
    return true
  }

  #review(entry: OutboxEntry): void {
    if (this.#reviewVerdict(entry)) return
    const read = this.#replica.receipts.get(entry.writer)
    if (read) {
      const applied = entry.calls.filter(({ n }) => includes(read.receipt.applied, n))
      this.confirm(applied, read.at)
      if (stateOf(entry.delivery) === 'queued') this.refuse(entry, read.receipt)
    }
    const { producer, delivery } = entry
    // For a write of an earlier format, the txid is the receipt: it shows what the slot of its request held.
    if (producer && delivery.tried?.slot && this.#replica.txids.has(entry.id)) {
      this.slots.advance(producer.id, slotAfter(delivery.tried.slot))
    }
    const echoedAt = findEcho(entry, this.#replica)
    if (!echoedAt) return
    if (mayBeVoid(entry, this, this.#replica)) this.giveUp(entry.calls, historyLost())
    else this.confirm(entry.calls, echoedAt)
  }

  #tracked(calls: Calls): TrackedWrite[] {
    return calls.flatMap(({ id }) => this.#writes.get(id) ?? [])
  }

  #entriesOf(calls: Calls): OutboxEntry[] {
    return [...new Set(calls.map(groupOf))].flatMap((group) => this.#groups.get(group)?.entries ?? [])
  }

  #setAside(calls: Calls, error: StreamDBError, from: 'queued' | 'sent', news: Partial<Delivery>): void {
    const due = this.#tracked(calls).flatMap(({ write, delivery }) =>
      stateOf(delivery) === from && !delivery.confirmed ? write : [],
    )
    if (!due.length) return
    this.promises.fail(
      due.map(({ id }) => id),
      error,
    )
    this.mark(due, news)
  }

  /** The one place where the state changes. */
  #set(changed: readonly TrackedWrite[]): void {
    for (const tracked of changed) {
      const { write, delivery } = tracked
      const { confirmed, discarded } = delivery
      const hasEnded = discarded || (confirmed && reaches(this.#replica.mark, confirmed))
      if (hasEnded || this.#ended.has(write.id)) this.#end(tracked)
      else {
        this.#writes.set(write.id, tracked)
        getOrAdd(this.#groups, groupOf(write), () => ({ ids: new Set<string>(), entries: [] })).ids.add(
          write.id,
        )
      }
    }
    for (const group of new Set(changed.map(({ write }) => groupOf(write)))) this.#regroup(group)
    for (const tracked of changed) this.#failGroundless(tracked)
  }

  #end(tracked: TrackedWrite): void {
    const { write, delivery } = tracked
    const { id } = write
    this.#ended.set(id, tracked)
    if (!this.#writes.delete(id)) return
    this.#groups.get(groupOf(write))?.ids.delete(id)
    if (delivery.discarded) {
      this.#discarded.set(write.writer, union(this.#discarded.get(write.writer) ?? [], [[write.n, write.n]]))
      this.slots.merge(producerOf(write), { abandoned: delivery.tried?.slot })
      this.#view.evaluator.history.forget(groupOf(write))
      return this.promises.finish(id, new StreamDBError('discarded', 'The write was discarded.'))
    }
    // For `awaitTxId`, and for a copy that comes back from a tab which has not heard: its echo may have had another txid.
    getOrAdd(this.#replica.txids, id, () => this.#replica.mark)
    this.promises.finish(id)
  }

  #regroup(id: string): void {
    const group = this.#groups.get(id)
    if (!group) return
    const { pending } = this.#view
    const calls = [...group.ids].flatMap((call) => this.#writes.get(call) ?? [])
    const entries = toEntries(
      calls.sort((a, b) => a.write.n - b.write.n),
      group.entries,
    )
    for (const { id } of group.entries) {
      this.#changedEntries.add(id)
      this.#underway.delete(id)
      this.#held.delete(id)
      if (entries.some((entry) => entry.id === id)) continue
      this.remove(id)
      pending.remove(id, this.find(id)?.delivery.discarded)
    }
    for (const entry of entries) {
      const { tried, answer, confirmed } = entry.delivery
      this.put(entry)
      this.#changedEntries.add(entry.id)
      if (tried ?? answer ?? confirmed) this.#underway.set(entry.id, entry)
      if (entry.isHeld) this.#held.set(entry.id, entry)
      if (isSetAside(entry.delivery)) pending.remove(entry.id, stateOf(entry.delivery) === 'failed')
      else pending.add(entry)
    }
    group.entries = entries
    if (!entries.length) this.#groups.delete(id)
  }

  /**
   * A write must not land without those that it depends on. `changed` may be on either side. A call runs again, and finds
   * for itself that a row is missing. So it fails only with a conflict, where a peer's row may have the key.
   */
  #failGroundless(changed: TrackedWrite): void {
    const cameToNothing = ({ delivery }: TrackedWrite): boolean =>
      !!delivery.discarded || stateOf(delivery) === 'failed'
    const binds = ({ mutator }: WriteRecord, { delivery }: TrackedWrite): boolean =>
      !mutator || errorOf(delivery)?.code === 'conflict'
    const fail = (calls: Calls, { discarded }: Delivery): void => {
      const unmarked = discarded ? calls.filter(({ id }) => !this.find(id)?.delivery.moot) : []
      if (unmarked.length) this.mark(unmarked, { moot: true })
      this.fail(calls, groundless())
    }
    const { write, delivery } = changed
    const ground = dependenciesOf(write)
      .flatMap((id) => this.find(id) ?? [])
      .find((each) => cameToNothing(each) && binds(write, each))
    if (delivery.moot || ground) fail([write], ground?.delivery ?? UNSENT)
    if (!cameToNothing(changed)) return
    const dependents = [...this.all()].filter(
      (entry) => dependenciesOf(entry).includes(write.id) && binds(entry, changed),
    )
    if (dependents.length)
      fail(
        dependents.flatMap(({ calls }) => calls),
        delivery,
      )
  }
}
