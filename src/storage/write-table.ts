import { mergeDeliveries, UNSENT } from '../outbox/delivery'
import type { Delivery, TrackedWrite } from '../outbox/delivery'
import type { WriteRecord } from '../outbox/records'
import { jsonEqual } from '../protocol/json'
import type { StoreTransaction } from './adapter'
import type { Format1Write } from './earlier/format-1'
import type { Format2Write } from './earlier/format-2'
import { earlierReaders } from './earlier/imported'
import { marksKey, pad, seal, under, unseal, writeKey } from './format'
import type { Head } from './format'
import { applyDiff, diffJson } from './json-diff'
import type { JsonDiff } from './json-diff'
import type { Seen } from './notes'

export interface StoredWrite extends TrackedWrite {
  /** Set if its record is a diff: the id of the write that it differs from, and how many diffs lead to it. */
  base?: { id: string; depth: number }
}

/** What a record under `write/` holds. */
type Content = WriteRecord | { base: string; diff: JsonDiff } | Format1Write | Format2Write

/** A tab that has missed more commits than this reads every write. */
const JOURNAL_LENGTH = 200
/** A record shorter than this is always stored whole. */
const LONG_RECORD = 1000
/** Damage to a record takes the diffs that rest on it too, so a chain of them ends after this many. */
const LONGEST_CHAIN = 500
/** How many writes back a base with the same fields is looked for. */
const RECENT = 20

const journalKey = (revision: number): string => `journal/${pad(revision)}`
export const damagedKey = (id: string): string => `damaged/${id}`

/**
 * The stored writes, inside one transaction.
 *
 * A tab remembers them from its last exchange, and the journal lists the ids that changed since, so only those are read.
 *
 * A write has its whole row, which the app needs if it fails. Typing into a long text would so store that text twice
 * for each key. Instead a long record is stored as its difference from the writer's last write to the same row. When a
 * write leaves, the one that rests on it is stored whole.
 */
export class WriteTable {
  /** Every write that differs from what the tab knew, as it now stands. `undefined` for one that the store lacks. */
  readonly changes = new Map<string, StoredWrite | undefined>()
  /** The number of records that could not be read. What is left of a write is kept under `damaged/`. */
  damaged = 0
  readonly #tx: StoreTransaction
  readonly #head: Head
  readonly #known: ReadonlyMap<string, StoredWrite>
  /** What `commit` must store, each as it was before this transaction changed it. */
  readonly #touched = new Map<string, StoredWrite | undefined>()

  constructor(tx: StoreTransaction, head: Head, known: ReadonlyMap<string, StoredWrite>) {
    this.#tx = tx
    this.#head = head
    this.#known = known
  }

  get(id: string): StoredWrite | undefined {
    return this.changes.has(id) ? this.changes.get(id) : this.#known.get(id)
  }

  *all(): Generator<StoredWrite> {
    for (const [id, stored] of this.#known) if (!this.changes.has(id)) yield stored
    for (const stored of this.changes.values()) if (stored) yield stored
  }

  /** Adds a write, or merges its marks with the stored ones. */
  put({ write, delivery }: TrackedWrite): void {
    const stored = this.get(write.id)
    const merged = stored && { ...stored, delivery: mergeDeliveries(stored.delivery, delivery) }
    this.#set(write.id, merged ?? { write, delivery })
  }

  remove(id: string): void {
    this.#set(id, undefined)
  }

  /** Reads what has changed since `seen`. */
  async read(seen: Seen | undefined): Promise<void> {
    const ids = await this.#readJournal(seen)
    const textsOf = async (keyOf: (id: string) => string): Promise<Map<string, string | undefined>> => {
      if (ids)
        return new Map(await Promise.all(ids.map(async (id) => [id, await this.#tx.get(keyOf(id))] as const)))
      const records = await this.#tx.list(...under(keyOf('')))
      return new Map(records.map(([key, text]) => [key.slice(keyOf('').length), text]))
    }
    const [contents, marks] = await Promise.all([textsOf(writeKey), textsOf(marksKey)])
    if (!ids) for (const id of this.#known.keys()) if (!contents.has(id)) contents.set(id, undefined)
    const decode = (id: string): StoredWrite | undefined => {
      if (!contents.has(id)) return this.get(id)
      const text = contents.get(id)
      contents.delete(id)
      const stored = this.#decode(unseal<Content>(text), decode)
      this.changes.set(id, stored && this.#withMarks(stored, marks.get(id)))
      if (!stored && text !== undefined) this.#setAside(id, text)
      return this.get(id)
    }
    for (const id of contents.keys()) decode(id)
  }

  /** Stores what has changed, and journals it. */
  commit(): void {
    const [tx, head] = [this.#tx, this.#head]
    const written: string[] = []
    for (const [id, before] of this.#touched) {
      const stored = this.get(id)
      if (stored && !before) this.#putContent(stored)
      if (!stored) for (const key of [writeKey(id), marksKey(id)]) tx.delete(key)
      else if (!jsonEqual(stored.delivery, before?.delivery ?? UNSENT))
        tx.put(marksKey(id), seal(stored.delivery))
      else if (before) continue
      written.push(id)
    }
    for (const { write, delivery, base } of written.some((id) => !this.get(id)) ? [...this.all()] : []) {
      if (!base || this.get(base.id)) continue
      tx.put(writeKey(write.id), seal(write))
      this.changes.set(write.id, { write, delivery })
      written.push(write.id)
    }
    if (!written.length) return
    tx.put(journalKey(++head.revision), seal(written))
    if (head.revision > JOURNAL_LENGTH) tx.delete(journalKey(head.revision - JOURNAL_LENGTH))
  }

  #set(id: string, stored: StoredWrite | undefined): void {
    if (!this.#touched.has(id)) this.#touched.set(id, this.get(id))
    this.changes.set(id, stored)
  }

  /** The ids that changed since `seen`, or nothing if the journal does not reach back that far. */
  async #readJournal(seen: Seen | undefined): Promise<string[] | undefined> {
    if (seen?.id !== this.#head.id) return undefined
    const missed = this.#head.revision - seen.revision
    const records = missed > 0 ? await this.#tx.list(journalKey(seen.revision + 1), 'journal/~') : []
    const lists = records.flatMap(([, text]) => [unseal<string[]>(text)].filter(Array.isArray))
    return lists.length === missed ? [...new Set<string>(lists.flat())] : undefined
  }

  #decode(
    content: Content | undefined,
    decode: (id: string) => StoredWrite | undefined,
  ): StoredWrite | undefined {
    if (!content) return undefined
    if ('writer' in content) return { write: content, delivery: UNSENT }
    if ('diff' in content) {
      const base = decode(content.base)
      if (!base) return undefined
      const write = applyDiff(base.write, content.diff) as WriteRecord
      return { write, delivery: UNSENT, base: { id: content.base, depth: (base.base?.depth ?? 0) + 1 } }
    }
    const { earlier } = this.#head
    const { asFormat2, upgradeWrite } = earlierReaders()
    const old = asFormat2(content, earlier)
    return upgradeWrite(old, earlier?.producers[old.producer])
  }

  /** Marks that cannot be read may have said that the write was tried. */
  #withMarks(stored: StoredWrite, text: string | undefined): StoredWrite {
    if (text === undefined) return stored
    const marks = unseal<Delivery>(text)
    const { write, delivery } = stored
    if (marks) return { ...stored, delivery: mergeDeliveries(delivery, marks) }
    this.damaged++
    this.#touched.set(write.id, stored)
    return { ...stored, delivery: { ...delivery, tried: { after: write.madeAt } } }
  }

  #setAside(id: string, text: string): void {
    this.damaged++
    this.#tx.put(damagedKey(id), text)
    this.#touched.set(id, undefined)
  }

  #putContent({ write, delivery }: StoredWrite): void {
    const whole = JSON.stringify(write)
    const like = whole.length > LONG_RECORD ? this.#lastLike(write) : undefined
    const base = like && { id: like.write.id, depth: (like.base?.depth ?? 0) + 1 }
    const asDiff =
      base && base.depth <= LONGEST_CHAIN && seal({ base: base.id, diff: diffJson(like.write, write) })
    const isShorter = asDiff && asDiff.length < whole.length / 2
    if (isShorter) this.changes.set(write.id, { write, delivery, base })
    this.#tx.put(writeKey(write.id), isShorter ? asDiff : seal(write))
  }

  /**
   * The writer's latest earlier write that is about one of these rows, or else is a call of the same name. A recent one
   * that changes the same fields is better still, since a long text is in both.
   */
  #lastLike(own: WriteRecord): StoredWrite | undefined {
    const keys = new Set(own.changes.map(({ key }) => key))
    const shape = shapeOf(own)
    let best: StoredWrite | undefined
    let bestRank = 0
    for (const stored of this.all()) {
      const { writer, n, name, changes } = stored.write
      if (writer !== own.writer || n >= own.n) continue
      const isLike = keys.size ? changes.some(({ key }) => keys.has(key)) : name === own.name
      if (!isLike) continue
      const rank = n + RECENT > own.n && shapeOf(stored.write) === shape ? n + RECENT : n
      if (rank > bestRank) [best, bestRank] = [stored, rank]
    }
    return best
  }
}

const shapeOf = ({ name, changes }: WriteRecord): string =>
  JSON.stringify([name, changes.map(({ patches }) => patches?.map(({ path }) => path))])
