import type { TrackedWrite } from '../outbox/delivery'
import type { Outbox } from '../outbox/outbox'
import { groupOf, producerOf } from '../outbox/records'
import type { WriteRecord } from '../outbox/records'
import { pointOf } from '../protocol/delta'
import type { Point } from '../protocol/delta'
import { isBefore } from '../protocol/offsets'
import type { StreamDBError } from '../support/errors'
import type { Head } from './format'
import type { Copy, Note, Seen } from './notes'
import type { WriteNews, WriteOffer } from './write-merge'
import type { StoredWrite } from './write-table'

/** Which changes an exchange offers: all, those of writes that have not been found too large, or none. */
export type Scope = 'all' | 'fitting' | 'none'

/** This tab's side of the exchange of writes: what the store has, what it lacks, and what its answer means. */
export class WriteSaver {
  /** The store may have been cleared since the last exchange, so a note must hold every write. */
  mayBeCleared = false
  readonly #outbox: Outbox
  #seen: Seen | undefined
  /** The stored writes, as of the last exchange. */
  readonly #stored = new Map<string, StoredWrite>()
  /** The writes of which this tab knows more than the store. */
  readonly #unsaved = new Set<string>()
  /** The writes in the transaction that is running. */
  #carried = new Set<string>()
  /** The writes in a note, or in a transaction that was left while it committed. The store may hold them until it says. */
  readonly #unanswered = new Set<string>()
  /** The groups of other tabs that the next exchange seals. */
  readonly #seals = new Set<string>()
  /** The groups that did not fit. They must not keep smaller writes from being saved. */
  #unfit = new Map<string, StreamDBError>()

  constructor(outbox: Outbox) {
    this.#outbox = outbox
    outbox.saver = this
  }

  get hasWork(): boolean {
    return this.#unsaved.size > 0 || this.#seals.size > 0 || this.mayBeCleared
  }

  changed(id: string): void {
    this.#unsaved.add(id)
  }

  holds(id: string): boolean {
    return this.#stored.has(id)
  }

  mayHold(id: string): boolean {
    return this.#stored.has(id) || this.#carried.has(id) || this.#unanswered.has(id)
  }

  isUnanswered(id: string): boolean {
    return this.#unanswered.has(id)
  }

  isSaved(id: string): boolean {
    return this.#stored.has(id) && !this.#unsaved.has(id)
  }

  isUnfit(write: WriteRecord): boolean {
    return !this.holds(write.id) && this.#unfit.has(groupOf(write))
  }

  seal(group: string): void {
    this.#seals.add(group)
  }

  offer(scope: Scope, notes: string[]): WriteOffer {
    const outbox = this.#outbox
    const changed = (scope === 'none' ? [] : this.#unsavedWrites()).filter(
      ({ write }) => scope === 'all' || this.holds(write.id) || !this.#passOver(write),
    )
    const copies = new Map(changed.map((tracked) => [tracked.write.id, this.#copyOf(tracked)]))
    // A mark that is added after the offer waits for the next one, since this transaction may not be durable.
    const find = (id: string): Copy | undefined => {
      const tracked = this.#unsaved.has(id) ? this.#stored.get(id) : outbox.find(id)
      return copies.get(id) ?? (tracked && this.#copyOf(tracked))
    }
    return {
      ...this.#noteOf([...copies.values()]),
      inquiries: this.#inquiries().filter(({ id }) => !copies.has(id)),
      known: this.#stored,
      find,
      seals: [...this.#seals],
      notes,
    }
  }

  /** What would be lost if the page went now. */
  note(): Note | undefined {
    const outbox = this.#outbox
    const tracked = this.mayBeCleared
      ? outbox.ids().flatMap((id) => outbox.find(id) ?? [])
      : this.#unsavedWrites()
    if (tracked.every(({ delivery }) => delivery.confirmed && !delivery.discarded)) return undefined
    // The confirmed ones go too, because the slots that come after them do.
    const note = this.#noteOf(tracked.map((each) => this.#copyOf(each)))
    for (const { write } of note.copies) this.#unanswered.add(write.id)
    return note
  }

  /**
   * The marks of writes that the store may hold as untried. Without them another tab could send those again, or send an undo
   * that has come to nothing here after the writes that followed it.
   */
  noteOfTried(): Note | undefined {
    const tried = this.#unsavedWrites().flatMap(({ write: { id }, delivery }) => {
      // The echo of a debounced write for `send` is known by its baseline and its seal.
      const { round, attempts, tried, baseline, sealed, confirmed } = delivery
      const marks = { round, attempts, tried, baseline, sealed, confirmed }
      return (tried ?? confirmed) && this.mayHold(id) ? [{ id, marks }] : []
    })
    return tried.length ? { format: 3, copies: [], slots: {}, tried } : undefined
  }

  /** Call before these go to the store, and then either `dropCarried` or `receive`. */
  carry(copies: Copy[]): void {
    this.#carried = new Set(copies.map(({ write }) => write.id))
  }

  /** The transaction has failed. If it `mayHaveCommitted`, only a later one can say what the store holds. */
  dropCarried(mayHaveCommitted: boolean): void {
    if (mayHaveCommitted) for (const id of this.#carried) this.#unanswered.add(id)
    this.#carried.clear()
  }

  saved(writes: Iterable<TrackedWrite | undefined>): void {
    for (const tracked of writes) if (tracked) this.#outbox.promises.saved(tracked.write.id)
  }

  failed(error: StreamDBError): void {
    if (error.code === 'storage-full') {
      const unstored = this.#unsavedWrites().filter(({ write }) => !this.holds(write.id))
      this.#unfit = new Map(unstored.map(({ write }) => [groupOf(write), error]))
    }
    this.#outbox.promises.abandonSaves(error)
  }

  /** Call in the same tick as the rows of that exchange are applied. `readTo` is where this tab's stood at the offer. */
  receive(offer: WriteOffer, head: Head, { changes, ended, slots }: WriteNews, readTo: Point): void {
    const outbox = this.#outbox
    const early = this.#seen ? [] : [...outbox.all()]
    const storedTo = head.rows?.mark ?? readTo
    // What was to be sealed in a store that has been cleared may be less than its own tab has.
    if (this.#seen?.id !== head.id) this.#seals.clear()
    for (const group of offer.seals) this.#seals.delete(group)
    const after = pointOf(isBefore(readTo.offset, storedTo.offset) ? storedTo : readTo)
    this.#seen = { id: head.id, revision: head.revision, after }
    this.mayBeCleared = false
    this.#carried.clear()
    for (const { write, delivery } of offer.copies) {
      if (outbox.find(write.id)?.delivery === delivery) this.#unsaved.delete(write.id)
    }
    for (const [id, stored] of changes) {
      if (!stored) {
        this.#stored.delete(id)
        continue
      }
      if (!this.holds(id)) this.#unfit.delete(groupOf(stored.write))
      this.#stored.set(id, stored)
      this.#unanswered.delete(id)
    }
    for (const id of ended.keys()) for (const ids of [this.#unsaved, this.#unanswered]) ids.delete(id)
    for (const [producer, record] of slots) outbox.slots.merge(producer, record)
    const known = [...ended.values()].filter(({ write }) => outbox.find(write.id))
    outbox.receive([...[...changes.values()].flatMap((stored) => stored ?? []), ...known])
    this.#putLast(early.map(({ id }) => id))
  }

  /** If the clock has gone back since the stored writes were made, those made before they were read must still follow. */
  #putLast(ids: string[]): void {
    const outbox = this.#outbox
    const last = ids.length ? [...outbox.all()].slice(-ids.length) : []
    if (ids.every((id, index) => last[index]?.id === id)) return
    for (const id of ids) outbox.mark(outbox.get(id)?.calls ?? [], { order: outbox.nextOrder(0) })
  }

  /** The writes whose transaction never answered, and those that have left the store but that the rows do not show yet. */
  #inquiries(): WriteRecord[] {
    const outbox = this.#outbox
    const unshown = [...outbox.underway.values()].flatMap(({ calls, delivery }) =>
      delivery.confirmed ? calls : [],
    )
    const unanswered = [...this.#unanswered].flatMap((id) => outbox.find(id)?.write ?? [])
    return [...unanswered, ...unshown].filter(({ id }) => !this.holds(id))
  }

  /** A write that ended before the store had it is forgotten here. */
  #unsavedWrites(): TrackedWrite[] {
    return [...this.#unsaved].flatMap((id) => this.#outbox.find(id) ?? (this.#unsaved.delete(id), []))
  }

  /** A slot says that the writes before it are marked, so it goes to the store only together with their marks. */
  #noteOf(copies: Copy[]): Note {
    const slots = Object.fromEntries(
      copies.map(({ write }) => [producerOf(write), this.#outbox.slots.recordOf(write)]),
    )
    return { format: 3, seen: this.#seen, copies, slots }
  }

  #copyOf({ write, delivery }: TrackedWrite): Copy {
    return { write, delivery, isStored: this.holds(write.id), isNew: !this.mayHold(write.id) }
  }

  /** Fails the saving of a write that did not fit, of its later calls, and of its undo. Another tab could send those first. */
  #passOver(write: WriteRecord): boolean {
    const { undoes = '' } = write
    const error = this.#unfit.get(groupOf(write)) ?? (this.#outbox.get(undoes) && this.#unfit.get(undoes))
    if (!error) return false
    this.#unfit.set(groupOf(write), error)
    this.#outbox.promises.saved(write.id, error)
    return true
  }
}
