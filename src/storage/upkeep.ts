import { Attempt } from '../support/attempt'
import { StreamDBError } from '../support/errors'
import type { Clock } from '../support/host'
import { storageError } from './adapter'
import type { StoreRef } from './adapter'
import { StoreConnection } from './connection'
import { bytesIn, readHead } from './format'
import { countWrites } from './notes'
import { RescueNotes } from './rescue'

export async function measureStore(ref: StoreRef): Promise<{ unsentWrites: number; bytes: number }> {
  const connection = new StoreConnection(ref)
  try {
    return await connection.transact(async (tx) => {
      const { head } = await readHead(tx)
      const notes = [...new RescueNotes(ref).read().values()]
      return { unsentWrites: await countWrites(tx, head, notes), bytes: bytesIn(head) }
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
