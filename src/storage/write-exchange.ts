import { hasEnded, mergeDeliveries } from '../outbox/delivery'
import type { DeliveryEvent } from '../outbox/delivery'
import type { Handover } from '../outbox/outbox'
import { firstSlot, mergeProducers, slotName } from '../outbox/producer'
import { afterEvent, mergeRecords, nothingToUndo } from '../outbox/records'
import type { Amendment, WriteRecord } from '../outbox/records'
import { ORIGIN } from '../protocol/delta'
import type { Point } from '../protocol/delta'
import { laterOf } from '../protocol/offsets'
import { dependsOn } from '../replica/changes'
import { toPlain } from '../support/errors'
import type { StoreTransaction } from './adapter'
import { pad, seal, under, unseal } from './format'
import type { Head } from './format'
import { upgradeWrite } from './format-1'
import { parseNotes, readInbox } from './notes'
import type { Copy, Note, Seen } from './notes'

export interface WriteOffer extends Note {
  /** Every copy that the tab has, changed or not. */
  all(): Copy[]
  find(id: string): Copy | undefined
  /** What earlier transactions and notes carried, which the answer to this offer settles. */
  answers: Handover[]
  /** Other tabs' writes whose `debounce` wait is to end. */
  expiring: string[]
  /** The notes that pages have left outside the store. */
  notes: string[]
}

export interface WriteNews {
  /** Each write that the exchange looked at, as it now stands. */
  writes: Map<string, WriteRecord>
  /** Those of them that the store no longer holds. */
  removed: Set<string>
  /** The amendments that their write holds, with the point from which rows or that write show them. */
  needless: Map<string, Point>
  damaged: number
}

/** A tab that has missed more commits than this reads the whole outbox. */
const JOURNAL_LENGTH = 200

const writeKey = (id: string): string => `write/${id}`
const journalKey = (revision: number): string => `journal/${pad(revision)}`

/** The ids that changed since `seen`, or nothing if the journal does not reach back that far. */
async function readJournal(tx: StoreTransaction, head: Head, seen?: Seen): Promise<Set<string> | undefined> {
  if (seen?.id !== head.id) return undefined
  const missed = head.revision - seen.revision
  const entries = missed > 0 ? await tx.list(journalKey(seen.revision + 1), 'journal/~') : []
  const lists = entries.map(([, text]) => unseal<string[]>(text))
  return lists.length === missed && lists.every(Array.isArray)
    ? new Set((lists as string[][]).flat())
    : undefined
}

/**
 * Trades writes with the store, inside its transaction. Where both hold a write, both end with the merge of the two
 * records. Where only the tab does, the journal tells a write that the store never had from one that has left it.
 * A discarded write leaves a tombstone, so that no copy can bring it back.
 */
export class WriteExchange {
  readonly news: WriteNews = { writes: new Map(), removed: new Set(), needless: new Map(), damaged: 0 }
  readonly #tx: StoreTransaction
  readonly #head: Head
  /** The text of each record that has been read or written. */
  readonly #texts = new Map<string, string | undefined>()
  readonly #touched = new Set<string>()

  constructor(tx: StoreTransaction, head: Head) {
    this.#tx = tx
    this.#head = head
  }

  async takeNotes(texts: string[]): Promise<void> {
    const inbox = await readInbox(this.#tx)
    if (inbox.length) this.#tx.delete(...under('inbox/'))
    const notes = parseNotes([...inbox, ...texts], this.#head)
    for (const note of notes) {
      await this.#read(note.copies.map(({ write }) => write.id))
      await this.#take(note, note.copies, await readJournal(this.#tx, this.#head, note.seen))
    }
    // Last, since the write that a try is of may be in any of the notes.
    const tried = notes.flatMap((note) => Object.entries(note.tries ?? {}))
    await this.#read(tried.map(([id]) => id))
    for (const [id, tries] of tried) {
      const write = await this.#stored(id)
      if (write)
        this.#put({ ...write, delivery: mergeDeliveries(write.delivery, { ...write.delivery, tries }) })
    }
  }

  async takeOffer(offer: WriteOffer): Promise<void> {
    const journal = await readJournal(this.#tx, this.#head, offer.seen)
    await this.#read(journal && [...journal, ...offer.expiring])
    const others = journal ? [...this.#texts.keys()].flatMap((id) => offer.find(id) ?? []) : offer.all()
    await this.#take(offer, [...new Set([...offer.copies, ...others])], journal)
    // In a store that was cleared, a write is as some tab last saw it, and its own tab needs time to bring the rest.
    for (const id of journal ? offer.expiring : []) {
      const write = this.news.writes.get(id)
      if (write?.delivery.stage.name === 'held')
        this.#put({ ...afterEvent(write, { type: 'release' }), expired: true })
    }
  }

  remove(write: WriteRecord): void {
    this.#tx.delete(writeKey(write.id))
    this.#touched.add(write.id)
    this.#gone(write)
  }

  /** Journals what changed, and forgets the producers that no stored write travels under. */
  finish(offer: WriteOffer): void {
    const { writes, removed } = this.news
    const head = this.#head
    if (!this.#touched.size) return
    this.#tx.put(journalKey(++head.revision), seal([...this.#touched]))
    if (head.revision > JOURNAL_LENGTH) this.#tx.delete(journalKey(head.revision - JOURNAL_LENGTH))
    if (!removed.size) return
    const known = [...writes.values(), ...offer.all().map(({ write }) => write)]
    const used = new Set(known.flatMap(({ id, producer }) => (removed.has(id) ? [] : producer)))
    head.producers = Object.fromEntries(
      Object.entries(head.producers).filter(([id]) => used.has(id) || id === head.producer),
    )
  }

  /** Reads these records, or all. What is left of a damaged one is kept aside. */
  async #read(ids: string[] | undefined): Promise<void> {
    const tx = this.#tx
    const unread = ids?.filter((id) => !this.#texts.has(id))
    const entries = unread
      ? await Promise.all(unread.map(async (id) => [writeKey(id), await tx.get(writeKey(id))] as const))
      : await tx.list(...under('write/'))
    for (const [key, text] of entries) {
      const id = key.slice('write/'.length)
      if (this.#texts.has(id)) continue
      const write = upgradeWrite(unseal(text), this.#head)
      this.#texts.set(id, write && text)
      if (write) this.news.writes.set(id, write)
      if (write || text === undefined) continue
      this.news.damaged++
      tx.put(`damaged/${id}`, text)
      tx.delete(key)
      this.#touched.add(id)
    }
  }

  async #take(note: Note, copies: Copy[], journal: Set<string> | undefined): Promise<void> {
    const { producers } = this.#head
    for (const [id, slot] of Object.entries(note.producers))
      producers[id] &&= mergeProducers(producers[id], slot)
    const take = async (copy: Copy): Promise<void> => {
      const { id, producer } = copy.write
      if (this.news.removed.has(id)) return
      const stored = this.news.writes.get(id)
      // A record that was not read has not changed, so the tab's copy knows all that it does.
      const isUnchanged = copy.isStored && !!journal && !this.#texts.has(id)
      const event = stored || isUnchanged ? undefined : await this.#fateOf(copy, note, journal)
      const own = event ? afterEvent(copy.write, event) : copy.write
      // A write that has left the store may have gone without its last amendments.
      const version = event?.type === 'confirm' && (await this.#expiredVersion(id))
      const write = stored ? mergeRecords(stored, own) : version ? { ...own, version, expired: true } : own
      if (write.delivery.stage.name === 'discarded') {
        if (event?.type === 'discard') return this.#gone(write)
        this.#tx.put(`discarded/${id}`, '')
        return this.remove(write)
      }
      if (!stored && !isUnchanged && hasEnded(write.delivery.stage)) return this.#gone(write)
      // A tab that opened after a discard knows nothing of it, and its app may retry that write's undo.
      const needed = dependsOn(write)
      const isMoot = needed && (await this.#isDiscarded(needed))
      this.#put(isMoot ? afterEvent(write, { type: 'fail', error: toPlain(nothingToUndo()) }) : write)
      if (copy.isNew && !stored) this.#head.producer = producer
      const slot = note.producers[producer]
      if (slot) producers[producer] = mergeProducers(producers[producer], slot)
    }
    await Promise.all(copies.filter(({ amends }) => !amends).map(take))
    for (const copy of copies) {
      const { id } = copy.write
      if (!copy.amends) continue
      const at = !this.news.writes.has(id) && (await this.#placeOfCall(copy.amends))
      if (at) this.news.needless.set(id, at)
      else await take(copy)
    }
  }

  async #stored(id: string): Promise<WriteRecord | undefined> {
    await this.#read([id])
    return this.news.removed.has(id) ? undefined : this.news.writes.get(id)
  }

  /** What the store's lack of a write says about it. Nothing, if the store never had it. */
  async #fateOf(
    copy: Copy,
    note: Note,
    journal: Set<string> | undefined,
  ): Promise<DeliveryEvent | undefined> {
    const { id, producer } = copy.write
    const { seen } = note
    if (journal && !journal.has(id) && !copy.isStored) return undefined
    const [isDiscarded, remains] = await Promise.all([this.#isDiscarded(id), this.#tx.get(`damaged/${id}`)])
    if (isDiscarded) return { type: 'discard' }
    if (!journal && copy.isNew) return undefined
    const hasLeft = seen?.id === this.#head.id && (!!journal || copy.isStored)
    if (hasLeft && remains === undefined) return { type: 'confirm', at: this.#head.retiredAt ?? ORIGIN }
    this.#tx.delete(`damaged/${id}`)
    const after = laterOf(seen?.after ?? ORIGIN.offset, copy.write.madeAt)
    return {
      type: 'suspect',
      doubt: { after, slot: slotName(note.producers[producer] ?? firstSlot(producer, after)) },
    }
  }

  /**
   * If that debounced write has had this version, the point from which rows or that write show its call. One that left
   * the store without expiring went as its own tab last offered it.
   */
  async #placeOfCall({ id, version }: Amendment['amends']): Promise<Point | undefined> {
    const stored = await this.#stored(id)
    const last = stored?.version ?? (await this.#expiredVersion(id)) ?? Infinity
    return last < version ? undefined : ((stored ? undefined : this.#head.retiredAt) ?? ORIGIN)
  }

  async #isDiscarded(id: string): Promise<boolean> {
    return (await this.#tx.get(`discarded/${id}`)) !== undefined
  }

  async #expiredVersion(id: string): Promise<number | undefined> {
    return unseal<number>(await this.#tx.get(`expired/${id}`))
  }

  #put(write: WriteRecord): void {
    const { id } = write
    const text = seal(write)
    this.news.writes.set(id, write)
    if (text === this.#texts.get(id)) return
    this.#tx.put(writeKey(id), text)
    if (write.expired) this.#tx.put(`expired/${id}`, seal(write.version))
    this.#texts.set(id, text)
    this.#touched.add(id)
  }

  #gone(write: WriteRecord): void {
    this.news.writes.set(write.id, write)
    this.news.removed.add(write.id)
  }
}
