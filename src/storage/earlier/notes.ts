// Reads the notes of formats 1 and 2. A tab of those releases may leave one at any time, since it does not read first.
import { dependsOn } from '../../replica/changes'
import type { StoreTransaction } from '../adapter'
import { marksKey, seal, under, unseal, writeKey } from '../format'
import type { Head } from '../format'
import { isCurrent } from '../notes'
import type { Copy, Note } from '../notes'
import { asFormat2, noteAsFormat2 } from './format-1'
import type { Format1Write } from './format-1'
import { triedIn, UNKNOWN_LINEAGE, upgradeWrite } from './format-2'
import type { Format2Copy, Format2Note, Format2Write } from './format-2'

export type EarlierNote = Format1Write[] | Format2Note

/** What a format 2 store knew when it was migrated, as far as a late note needs it. Only such a note adds to it. */
interface Remains {
  discarded: string[]
  /** The last version of each write that it held, or whose wait another tab had ended. */
  versions: Record<string, number>
}

const REMAINS = 'earlier'

async function readRemains(tx: StoreTransaction): Promise<Remains> {
  return unseal<Remains>(await tx.get(REMAINS)) ?? { discarded: [], versions: {} }
}

/** Runs in the first exchange with a migrated store. The marks under `discarded/` and `expired/` become one record. */
async function sweep(tx: StoreTransaction, head: Head): Promise<Remains> {
  const listed = async <T>(prefix: string): Promise<[string, T | undefined][]> =>
    (await tx.list(...under(prefix))).map(([key, text]) => [key.slice(prefix.length), unseal<T>(text)])
  const [discarded, expired, stored] = await Promise.all([
    listed('discarded/').then((marks) => marks.map(([id]) => id)),
    listed<number>('expired/'),
    listed<Format1Write | Format2Write>(writeKey('')),
  ])
  const versions = Object.fromEntries(expired.flatMap(([id, version]) => (version ? [[id, version]] : [])))
  for (const [id, write] of stored) {
    if (!write) continue
    versions[id] = asFormat2(write, head.earlier).version
    if (discarded.includes(dependsOn(write) ?? '')) tx.put(marksKey(id), seal({ round: 0, moot: true }))
  }
  for (const prefix of ['discarded/', 'expired/']) tx.delete(...under(prefix))
  return { discarded, versions }
}

/**
 * A note may hold version 3 of a debounced write, with calls 2 and 3 beside it, while the store has version 1. The stored
 * version stays, and the calls become writes of their own. The tab that left the note does the very same, under the same
 * ids, if it wakes and finds that it cannot use the store.
 */
function upgradeNote(old: EarlierNote, head: Head, { discarded, versions }: Remains): Note {
  const { seen, copies, producers, tries = {} } = noteAsFormat2(old, head.earlier)
  // Of two notes with a write that the store never had, the first gives it its content.
  for (const { write, isStored, amends } of copies) {
    if (!amends && !(isStored && seen?.id === head.id)) versions[write.id] ??= write.version
  }
  /** A write that has left the store with no version on record went as its own tab last offered it. */
  const lastVersionOf = (id: string): number => versions[id] ?? Infinity
  const upgrade = ({ write: own, isNew, isStored }: Format2Copy): Copy => {
    const { write, delivery } = upgradeWrite(
      own,
      head.earlier?.producers[own.producer],
      producers[own.producer],
    )
    if (discarded.includes(write.id)) delivery.discarded = true
    return { write, delivery, isNew, isStored }
  }
  return {
    format: 3,
    seen: seen && { ...seen, after: { lineage: UNKNOWN_LINEAGE, offset: seen.after } },
    copies: copies.filter(({ amends }) => !amends || lastVersionOf(amends.id) < amends.version).map(upgrade),
    slots: {},
    tried: Object.entries(tries).flatMap(([id, each]) => {
      const tried = triedIn(each)
      return tried ? [{ id, marks: { tried } }] : []
    }),
  }
}

/** Gives every note in today's format. The first call for a migrated store also sweeps it. */
export async function upgradeNotes(
  tx: StoreTransaction,
  head: Head,
  notes: (Note | EarlierNote)[],
): Promise<Note[]> {
  const isDue = head.earlier && !head.earlier.swept
  const remains = isDue ? await sweep(tx, head) : await readRemains(tx)
  if (head.earlier) head.earlier.swept = true
  const upgraded = notes.map((note) => (isCurrent(note) ? note : upgradeNote(note, head, remains)))
  if (remains.discarded.length || Object.keys(remains.versions).length) tx.put(REMAINS, seal(remains))
  return upgraded
}
