import { groupOf } from '../outbox/records'
import { ignore } from '../support/async'
import { Attempt } from '../support/attempt'
import { StreamDBError } from '../support/errors'
import type { Clock } from '../support/host'
import { storageError } from './adapter'
import type { StoreRef, StoreTransaction } from './adapter'
import { StoreConnection } from './connection'
import { bytesIn, newHead, readHead } from './format'
import type { Head } from './format'
import { RescueNotes } from './rescue'
import { WriteMerge } from './write-merge'

/** The writes that the next exchange would find and that are not known to be on the stream. A damaged one counts. */
async function countWrites(tx: StoreTransaction, head: Head, notes: string[]): Promise<number> {
  const readOnly = { ...tx, put: ignore, delete: ignore }
  const offer = {
    copies: [],
    slots: {},
    known: new Map(),
    find: () => undefined,
    seals: [],
    inquiries: [],
    notes,
  }
  const writes = new WriteMerge(readOnly, head, { format: 3, ...offer })
  await writes.take(true)
  const unsent = [...writes.table.all()].filter(({ delivery }) => !delivery.confirmed)
  return new Set(unsent.map(({ write }) => groupOf(write))).size + writes.table.damaged
}

export async function measureStore(ref: StoreRef): Promise<{ unsentWrites: number; bytes: number }> {
  const connection = new StoreConnection(ref)
  try {
    return await connection.transact(async (tx) => {
      const { head } = await readHead(tx)
      const notes = [...new RescueNotes(ref).read().values()]
      return { unsentWrites: await countWrites(tx, head ?? newHead(''), notes), bytes: bytesIn(head) }
    })
  } finally {
    connection.close()
  }
}

export function refuseIfUnsent(count: number): void {
  if (!count) return
  const message = `${count} write(s) have not reached the stream. Wait for them, or pass force: true to lose them.`
  throw new StreamDBError('unsent-writes', message)
}

export function removeStore(ref: StoreRef): Promise<void> {
  const { host, adapter, stream, storageMs } = ref
  const notes = new RescueNotes(ref)
  notes.remove()
  // A tab that was unloading as it was told may have left one since.
  return withinDeadline(host, storageMs, () => adapter.remove(stream)).finally(() => notes.remove())
}

export async function withinDeadline<T>(clock: Clock, ms: number, work: () => Promise<T>): Promise<T> {
  try {
    return await new Attempt(clock).allow(ms).finish(work)
  } catch (thrown) {
    throw storageError(thrown)
  }
}
