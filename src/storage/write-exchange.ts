import type { Producer, WriteRecord } from '../outbox/records'
import { jsonEqual } from '../protocol/json'
import type { StoreTransaction } from './adapter'
import { pad, seal, under, unseal } from './format'
import type { Head } from './format'

export interface WriteRequest {
  /** The head as this tab last saw it. */
  seen: Head | undefined
  changed: WriteRecord[]
  /** The ids of writes that the store has never held. */
  fresh: ReadonlySet<string>
  /** Every write in this tab, in case the store has been cleared. */
  all(): WriteRecord[]
  /** Hears of each write as it is stored, and gives the record for it. */
  toStore(write: WriteRecord, replaced: boolean): WriteRecord
  producer: Producer | undefined
  producerChanged: boolean
  discarded: string[]
  /** Writes whose echo this tab has newly seen. */
  echoed: string[]
  skips: number
}

/** What others did to the stored writes. Where both changed one, the store's version stands. */
export interface WriteNews {
  /** A write with no record has been removed. */
  writes: Map<string, WriteRecord | undefined>
  /** `writes` is all that the store holds. */
  complete: boolean
  /** The store is not the one that this tab last saw, so a missing write was not removed by anyone. */
  replaced: boolean
  /** This tab's writes that the store took with a `watchedIn`. */
  restored: WriteRecord[]
  producerMoved: boolean
  damaged: number
}

/** A tab that has missed more commits than this reads the whole outbox. */
const JOURNAL_LENGTH = 200
const REMEMBERED_DISCARDS = 100

const writeKey = (id: string): string => `write/${id}`
const journalKey = (revision: number): string => `journal/${pad(revision)}`

/** Stores new writes with no read first, which is all that an unloading page has time for. */
export function putInInbox(tx: StoreTransaction, id: string, writes: WriteRecord[]): void {
  tx.put(`inbox/${id}`, seal(writes))
}

async function emptyInbox(tx: StoreTransaction): Promise<string[]> {
  const notes = await tx.list(...under('inbox/'))
  if (!notes.length) return []
  const writes = notes.flatMap(([, text]) => unseal<WriteRecord[]>(text) ?? [])
  const stored = await Promise.all(writes.map(({ id }) => tx.get(writeKey(id))))
  const added = writes.filter((_, index) => !stored[index])
  for (const write of added) tx.put(writeKey(write.id), seal(write))
  tx.delete(...under('inbox/'))
  return added.map(({ id }) => id)
}

/** The ids that changed since `seen`, or nothing if the journal does not reach back that far. */
async function readJournal(tx: StoreTransaction, head: Head, seen: Head | undefined) {
  if (seen?.id !== head.id) return undefined
  const missed = head.revision - seen.revision
  const entries = missed > 0 ? await tx.list(journalKey(seen.revision + 1), 'journal/~') : []
  const lists = entries.map(([, text]) => unseal<string[]>(text))
  return lists.length === missed && lists.every(Array.isArray) ? (lists as string[][]).flat() : undefined
}

async function readNews(tx: StoreTransaction, head: Head, request: WriteRequest, arrived: string[]) {
  const { seen } = request
  const journal = await readJournal(tx, head, seen)
  const ids = journal && [...new Set([...journal, ...arrived])]
  const entries = ids
    ? await Promise.all(ids.map(async (id) => [writeKey(id), await tx.get(writeKey(id))] as const))
    : await tx.list(...under('write/'))
  const replaced = seen?.id !== head.id
  const producerMoved = !jsonEqual(head.producer, replaced ? request.producer : seen.producer)
  const news: WriteNews = {
    writes: new Map(),
    complete: !ids,
    replaced,
    restored: [],
    producerMoved,
    damaged: 0,
  }
  for (const [key, text] of entries) {
    const id = key.slice('write/'.length)
    let write = unseal<WriteRecord>(text)
    if (!write && text !== undefined) {
      // What is left of it is kept aside. This tab's copy, if it has one, takes its place.
      news.damaged++
      tx.put(`damaged/${id}`, text)
      write = request.all().find((own) => own.id === id)
      if (write) tx.put(key, seal(write))
      else tx.delete(key)
    }
    news.writes.set(id, write)
  }
  return news
}

/** A write that has landed, but must wait for the rows that show it, must not look new to another tab. */
async function markAsTried(tx: StoreTransaction, ids: string[]): Promise<string[]> {
  const stored = await Promise.all(ids.map((id) => tx.get(writeKey(id)).then(unseal<WriteRecord>)))
  const untried = stored.flatMap((write) => (write && !write.tried ? write : []))
  for (const write of untried) tx.put(writeKey(write.id), seal({ ...write, tried: true }))
  return untried.map(({ id }) => id)
}

/** Trades outbox changes with the store, and removes the `retired` writes. */
export async function exchangeWrites(
  tx: StoreTransaction,
  head: Head,
  request: WriteRequest,
  retired: string[],
): Promise<WriteNews> {
  const { fresh, producer, producerChanged, discarded } = request
  const touched = await emptyInbox(tx)
  const news = await readNews(tx, head, request, touched)
  for (const write of news.replaced ? request.all() : request.changed) {
    const removed = news.complete && !news.replaced && !fresh.has(write.id)
    if (news.writes.has(write.id) || removed) continue
    const record = request.toStore(write, news.replaced)
    if (record !== write) news.restored.push(record)
    tx.put(writeKey(write.id), seal(record))
    touched.push(write.id)
  }
  const leaving = new Set(retired)
  for (const id of await markAsTried(
    tx,
    request.echoed.filter((id) => !leaving.has(id)),
  ))
    touched.push(id)
  for (const id of [...retired, ...discarded]) {
    tx.delete(writeKey(id))
    news.writes.delete(id)
    touched.push(id)
  }
  head.discarded = [...head.discarded, ...discarded].slice(-REMEMBERED_DISCARDS)
  if (producerChanged && !news.producerMoved) head.producer = producer
  if (touched.length) {
    tx.put(journalKey(++head.revision), seal(touched))
    if (head.revision > JOURNAL_LENGTH) tx.delete(journalKey(head.revision - JOURNAL_LENGTH))
  }
  return news
}

export async function countWrites(tx: StoreTransaction): Promise<number> {
  const [stored, notes] = await Promise.all([tx.list(...under('write/')), tx.list(...under('inbox/'))])
  const waiting = notes.flatMap(([, text]) => unseal<WriteRecord[]>(text) ?? [])
  return new Set([...stored.map(([key]) => key), ...waiting.map(({ id }) => writeKey(id))]).size
}
