import { mergeDeliveries, UNSENT } from '../outbox/delivery'
import type { Delivery, TrackedWrite } from '../outbox/delivery'
import { reaches } from '../outbox/echoes'
import { groupOf, producerOf } from '../outbox/records'
import type { WriteRecord } from '../outbox/records'
import type { SlotRecord } from '../outbox/slots'
import { ORIGIN, pointOf, replaced } from '../protocol/delta'
import { isBefore } from '../protocol/offsets'
import type { StoreTransaction } from './adapter'
import { earlierReaders } from './earlier/imported'
import type { EarlierNote } from './earlier/notes'
import { under, unseal } from './format'
import type { Head } from './format'
import { isCurrent } from './notes'
import type { Copy, Note } from './notes'
import { damagedKey, WriteTable } from './write-table'
import type { StoredWrite } from './write-table'
import { WriterTable } from './writer-table'
import type { Fate } from './writer-table'

/** A tab's side of an exchange of writes. `copies` are those of which it knows more than the store. */
export interface WriteOffer extends Note {
  /** The stored writes, as of the tab's last exchange. */
  known: ReadonlyMap<string, StoredWrite>
  /** The tab's copy of a write, changed or not. */
  find(id: string): Copy | undefined
  /** Writes that may have come and gone, whose fate the tab wants to know. They are not among the copies. */
  inquiries: WriteRecord[]
  /** The groups of other tabs' debounced calls whose wait is to end. */
  seals: string[]
  /** The notes that pages have left outside the store. */
  notes: string[]
}

export interface WriteNews {
  /** Each write that changed or was offered, as it now stands. `undefined` for one that the store lacks. */
  changes: Map<string, StoredWrite | undefined>
  /** Those of them that the store lacks because they have ended, with the mark that says how. */
  ended: Map<string, TrackedWrite>
  slots: [producer: string, SlotRecord][]
  damaged: number
}

const accountsOf = (write: WriteRecord): string[] => [write.writer, producerOf(write)]

/**
 * Trades writes with the store, inside its transaction. Where both hold a write, both end with all of its marks. Where
 * only the tab does, the store takes it, unless it has held that write before and let it go.
 */
export class WriteMerge {
  readonly table: WriteTable
  readonly #tx: StoreTransaction
  readonly #head: Head
  readonly #offer: WriteOffer
  readonly #writers: WriterTable
  readonly #ended = new Map<string, TrackedWrite>()

  constructor(tx: StoreTransaction, head: Head, offer: WriteOffer) {
    this.#tx = tx
    this.#head = head
    this.#offer = offer
    this.table = new WriteTable(tx, head, offer.known)
    this.#writers = new WriterTable(tx)
  }

  /** Takes in the offer and, unless the store has no room at all, the notes that pages have left. */
  async take(withNotes: boolean): Promise<void> {
    const [offer, table] = [this.#offer, this.table]
    const notes = withNotes ? await this.#readNotes() : []
    await table.read(offer.seen)
    const unoffered = [...table.changes.keys()].flatMap((id) => offer.find(id) ?? [])
    const own = { ...offer, copies: [...new Set([...offer.copies, ...unoffered])] }
    const involved = [...table.changes.values(), ...[...notes, own].flatMap(({ copies }) => copies)]
    const writes = [...involved.flatMap((tracked) => tracked?.write ?? []), ...offer.inquiries]
    await this.#writers.read(writes.flatMap(accountsOf))
    for (const write of offer.inquiries) {
      const marks = this.#marksOfFate(this.#writers.fateOf(write))
      if (marks) this.#ended.set(write.id, { write, delivery: { ...UNSENT, ...marks } })
    }
    for (const note of [...notes, own]) await this.#takeNote(note)
    // Last, since the write that a request carried may be in any of the notes.
    for (const { id, marks } of notes.flatMap((note) => note.tried ?? [])) {
      const stored = table.get(id)
      if (stored) table.put({ ...stored, delivery: { round: stored.delivery.round, ...marks } })
    }
    // In a store that was cleared, a group is as some tab last saw it, and its own tab needs time to bring the rest.
    if (offer.seen?.id === this.#head.id) for (const group of offer.seals) this.#seal(group)
  }

  /** Lets go of confirmed writes. */
  async retire(writes: WriteRecord[]): Promise<void> {
    await this.#writers.read(writes.flatMap(accountsOf))
    for (const { id } of writes) {
      const stored = this.table.get(id)
      if (stored) this.#letGo(stored)
    }
  }

  async commit(time: number): Promise<WriteNews> {
    const { table } = this
    table.commit()
    await this.#writers.commit(
      time,
      () => new Set([...table.all()].flatMap(({ write }) => accountsOf(write))),
    )
    return {
      changes: table.changes,
      ended: this.#ended,
      slots: this.#writers.slots(),
      damaged: table.damaged,
    }
  }

  async #readNotes(): Promise<Note[]> {
    const [tx, head] = [this.#tx, this.#head]
    const inbox = (await tx.list(...under('inbox/'))).map(([, text]) => text)
    if (inbox.length) tx.delete(...under('inbox/'))
    const notes = [...inbox, ...this.#offer.notes].flatMap((text) => {
      const note = unseal<Note | EarlierNote>(text)
      return note ? [note] : []
    })
    const isSwept = !head.earlier || head.earlier.swept
    return isSwept && notes.every(isCurrent) ? notes : earlierReaders().upgradeNotes(tx, head, notes)
  }

  async #takeNote(note: Note): Promise<void> {
    const { table } = this
    for (const [producer, slots] of Object.entries(note.slots)) this.#writers.mergeSlots(producer, slots)
    const take = async (copy: Copy): Promise<void> => {
      const { write } = copy
      const marks = table.get(write.id) ? undefined : await this.#marksOfMissing(copy, note)
      const delivery = mergeDeliveries(copy.delivery, { round: copy.delivery.round, ...marks })
      if (delivery.discarded) return this.#letGo({ write, delivery })
      if (!marks?.confirmed) return table.put({ write, delivery })
      this.#ended.set(write.id, { write, delivery })
      table.changes.set(write.id, undefined)
    }
    await Promise.all(note.copies.map(take))
  }

  /** What it means that the store lacks a write of which a tab has a copy. */
  async #marksOfMissing(
    { write, isNew, isStored }: Copy,
    { seen }: Note,
  ): Promise<Partial<Delivery> | undefined> {
    const marks = this.#marksOfFate(this.#writers.fateOf(write))
    if (marks || isNew) return marks
    const wasDamaged = (await this.#tx.get(damagedKey(write.id))) !== undefined
    if (wasDamaged) this.#tx.delete(damagedKey(write.id))
    // If it was stored, it has left and its account has gone since, so assume that it was confirmed. If it was only
    // offered, that transaction never committed.
    else if (seen?.id === this.#head.id) return this.#marksOfFate(isStored ? 'confirmed' : undefined)
    // The store was cleared or damaged. Another tab may have sent the write before that, and its mark is gone.
    const { madeAt } = write
    const isLater = seen && isBefore(madeAt.offset, seen.after.offset) && !replaced(madeAt, seen.after)
    return { tried: { after: isLater ? seen.after : madeAt } }
  }

  #marksOfFate(fate: Fate | undefined): Partial<Delivery> | undefined {
    if (fate === 'discarded') return { discarded: true }
    const { rows, retiredAt = ORIGIN } = this.#head
    // Stored rows that end before a retirement are of a new stream, which may never get as far.
    const isReplaced = rows?.mark.complete && !reaches(rows.mark, retiredAt)
    return fate && { confirmed: pointOf(isReplaced ? rows.mark : retiredAt) }
  }

  /** Only the store can say which call is the last. One that its own tab adds later goes as a write of its own. */
  #seal(group: string): void {
    const calls = [...this.table.all()].filter(({ write }) => groupOf(write) === group)
    const last = calls.sort((a, b) => a.write.n - b.write.n).at(-1)
    if (last) this.table.put({ write: last.write, delivery: { round: 0, sealed: true } })
  }

  #letGo(tracked: TrackedWrite): void {
    const { write, delivery } = tracked
    this.#writers.record(write, delivery.discarded ? 'discarded' : 'confirmed')
    this.#ended.set(write.id, tracked)
    this.table.remove(write.id)
  }
}
