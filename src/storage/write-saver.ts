import { doubtsOf, hasEnded } from '../outbox/delivery'
import type { Handover, Outbox } from '../outbox/outbox'
import { afterEvent, sinceMade } from '../outbox/records'
import type { WriteRecord } from '../outbox/records'
import { laterOf } from '../protocol/offsets'
import type { StreamDBError } from '../support/errors'
import type { Head } from './format'
import type { Copy, Note, Seen } from './notes'
import type { WriteNews, WriteOffer } from './write-exchange'

const UNSAVED = 'unsaved'

/** This tab's side of the exchange of writes: what it offers, and what it makes of the answer. */
export class WriteSaver {
  readonly #outbox: Outbox
  #seen: Seen | undefined
  /** Writes that did not fit. They must not keep smaller ones from being saved. */
  #unfit = new Map<string, StreamDBError>()
  /** The store may have been cleared since the last exchange. */
  lost = false

  constructor(outbox: Outbox) {
    this.#outbox = outbox
  }

  get hasWork(): boolean {
    return this.#outbox.dirty.size > 0 || this.#outbox.expiring.size > 0 || this.lost
  }

  /** `scope` is every change, those that fit, or none. */
  offer(scope: 'all' | 'fitting' | 'none', notes: string[], isFailing = false): WriteOffer {
    const outbox = this.#outbox
    const changed = (scope === 'none' ? [] : [...outbox.dirty])
      .flatMap((id) => outbox.find(id) ?? [])
      .filter((write) => scope === 'all' || outbox.stored.has(write.id) || !this.#passOver(write))
    const copies = new Map(changed.map((write) => [write.id, this.#copyOf(write, isFailing)]))
    for (const [id, { write, amends }] of outbox.amendments) {
      const isUnstored = amends.version > (outbox.stored.get(amends.id)?.version ?? 0)
      const isDue = !outbox.find(id) && isUnstored && copies.has(amends.id)
      const copy = isDue ? this.#copyOf(write, isFailing) : copies.get(id)
      if (copy) copies.set(id, { ...copy, amends })
    }
    // A change made after the offer waits for the next one, since this transaction may not be durable.
    const find = (id: string): Copy | undefined => {
      const write = outbox.dirty.has(id) ? outbox.stored.get(id) : outbox.find(id)
      return copies.get(id) ?? (write && this.#copyOf(write, isFailing))
    }
    return {
      seen: this.#seen,
      copies: [...copies.values()],
      // A slot vouches for the writes, so it must not reach the store without their changes.
      producers: scope === 'none' ? {} : Object.fromEntries(outbox.producers),
      all: () => [...outbox.all(), ...outbox.ended.values()].flatMap(({ id }) => find(id) ?? []),
      find,
      answers: scope === 'none' ? [] : [...outbox.unanswered],
      expiring: [...outbox.expiring],
      notes,
    }
  }

  /** What would be lost if the page went now. */
  note(): Note | undefined {
    const { all, seen, copies, producers } = this.offer('all', [])
    const unsaved = this.lost ? [...new Set([...all(), ...copies])] : copies
    if (unsaved.every(({ write }) => write.delivery.stage.name === 'confirmed')) return undefined
    this.handOver(unsaved)
    // The confirmed ones go too, because the producers' slots vouch for them.
    return { seen, copies: unsaved, producers }
  }

  /** The tries of writes that the store may hold as untried. Without them, another tab could send those again. */
  noteOfTries(): Note | undefined {
    const outbox = this.#outbox
    const tried = [...outbox.dirty]
      .filter((id) => outbox.mayBeStored(id))
      .flatMap((id) => outbox.find(id) ?? [])
      .filter(({ delivery }) => doubtsOf(delivery).length)
    const tries = Object.fromEntries(tried.map(({ id, delivery }) => [id, delivery.tries]))
    return tried.length ? { seen: undefined, copies: [], producers: {}, tries } : undefined
  }

  /** Call before these go to the store. It may hold them from then on, until it answers or they are `rolledBack`. */
  handOver(copies: Copy[]): Handover {
    const handover = new Map(copies.map(({ write }) => [write.id, write]))
    this.#outbox.unanswered.add(handover)
    return handover
  }

  rolledBack(handover: Handover): void {
    this.#outbox.unanswered.delete(handover)
  }

  /** Tells the app that these are saved, unless they have been amended since. */
  saved(writes: Iterable<WriteRecord>): void {
    const outbox = this.#outbox
    for (const { id, version } of writes) if (outbox.get(id)?.version === version) outbox.receipts.saved(id)
  }

  failed(error: StreamDBError): void {
    const outbox = this.#outbox
    if (error.code === 'storage-full')
      this.#unfit = new Map([...outbox.dirty].flatMap((id) => (outbox.stored.has(id) ? [] : [[id, error]])))
    outbox.receipts.abandonSaves(error)
  }

  /** Call in the same tick as the rows of that exchange are applied. `readTo` is this tab's offset at the offer. */
  receive(offer: WriteOffer, head: Head, { writes, removed, needless }: WriteNews, readTo: string): void {
    const outbox = this.#outbox
    const early = this.#seen ? [] : [...outbox.all()].map(({ id }) => id)
    const storedTo = head.rows?.mark.offset ?? readTo
    // What was to be ended in a store that has been cleared may be an older version than its own tab has.
    if (this.#seen?.id !== head.id) outbox.expiring.clear()
    this.#seen = {
      id: head.id,
      revision: head.revision,
      after: laterOf(readTo, storedTo),
    }
    this.lost = false
    for (const { write } of offer.copies) if (outbox.find(write.id) === write) outbox.dirty.delete(write.id)
    for (const id of offer.expiring) outbox.expiring.delete(id)
    for (const producer of Object.values(head.producers)) outbox.advance(producer)
    const answered = [...writes.keys()].filter((id) => !outbox.stored.has(id) && outbox.mayBeStored(id))
    for (const handover of offer.answers) outbox.unanswered.delete(handover)
    for (const [id, write] of writes) {
      const own = outbox.find(id)
      this.#unfit.delete(id)
      if (removed.has(id)) outbox.stored.delete(id)
      else outbox.stored.set(id, write)
      if (own ? own !== write : !removed.has(id) || outbox.amendments.has(id)) outbox.receive(write)
      if (hasEnded(write.delivery.stage) && removed.has(id)) outbox.dirty.delete(id)
    }
    // One that has been given up is past the store's knowledge, since this tab may have sent its write without it.
    for (const [id, at] of needless) if (outbox.amendments.has(id)) outbox.apply(id, { type: 'confirm', at })
    for (const id of answered) outbox.apply(id, { type: 'withdraw', tab: UNSAVED })
    outbox.currentProducer = head.producer ?? outbox.currentProducer
    for (const id of early) outbox.rebind(id)
    // If the clock has gone back since the stored writes were made, the newer ones must still follow them.
    if (early.length) outbox.moveLast(early.filter((id) => outbox.get(id)))
  }

  /** Fails the saving of a write that did not fit, or of its undo, which another tab could else send before it. */
  #passOver({ id, undoes = '' }: WriteRecord): boolean {
    const outbox = this.#outbox
    const error = [id, undoes].map((each) => outbox.get(each) && this.#unfit.get(each)).find(Boolean)
    if (!error) return false
    this.#unfit.set(id, error)
    outbox.receipts.saved(id, error)
    return true
  }

  /**
   * A failing store may commit and not say so, and a write that seems unsaved is sent with no record of the try. So it
   * goes into such a store in doubt, which this tab withdraws when it hears that the write is there.
   */
  #copyOf(own: WriteRecord, isFailing: boolean): Copy {
    const isStored = this.#outbox.stored.has(own.id)
    const suspect = { type: 'suspect', tab: UNSAVED, doubt: sinceMade(own) } as const
    const write = isFailing && !isStored ? afterEvent(own, suspect) : own
    return { write, isStored, isNew: !this.#outbox.mayBeStored(own.id) }
  }
}
