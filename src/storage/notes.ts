// What a tab hands to the store, in a transaction of its own or left for another tab's.
import { hasEnded } from '../outbox/delivery'
import type { Delivery } from '../outbox/delivery'
import type { Producers } from '../outbox/producer'
import type { Amendment, WriteRecord } from '../outbox/records'
import type { StoreTransaction } from './adapter'
import { under, unseal } from './format'
import type { Head } from './format'
import { upgradeNote, upgradeWrite } from './format-1'

/** What a tab knew of the store at its last exchange. */
export interface Seen {
  id: string
  revision: number
  /** Whatever was sent after that exchange lies after this offset. */
  after: string
}

/** A tab's record of a write. `isNew` says that no transaction has carried it, so no other tab can know it. */
export interface Copy {
  write: WriteRecord
  isNew: boolean
  isStored: boolean
  amends?: Amendment['amends']
}

/** Writes for the store to take in. A page that is unloading leaves one of these behind, having no time to read. */
export interface Note {
  seen: Seen | undefined
  copies: Copy[]
  producers: Producers
  /** Tries that a tab made while the store failed, for those of the writes that the store holds. */
  tries?: Record<string, Delivery['tries']>
}

export const readInbox = async (tx: StoreTransaction): Promise<string[]> =>
  (await tx.list(...under('inbox/'))).map(([, text]) => text)

export const parseNotes = (texts: string[], head: Head | undefined): Note[] =>
  texts.flatMap((text) => upgradeNote(unseal(text), head) ?? [])

/** The writes in the store and in these notes that are not known to be on the stream. A damaged one counts. */
export async function countWrites(
  tx: StoreTransaction,
  head: Head | undefined,
  notes: string[],
): Promise<number> {
  const [stored, inbox] = await Promise.all([tx.list(...under('write/')), readInbox(tx)])
  const noted = parseNotes([...inbox, ...notes], head).flatMap(({ copies }) => copies)
  const writes = [
    ...stored.map(([key, text]) => [key, upgradeWrite(unseal(text), head)] as const),
    ...noted.map(({ write }) => [`write/${write.id}`, write] as const),
  ]
  const unsent = new Set(writes.map(([key]) => key))
  for (const [key, write] of writes) if (write && hasEnded(write.delivery.stage)) unsent.delete(key)
  return unsent.size
}
