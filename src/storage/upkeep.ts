import { Attempt } from '../support/attempt'
import { StreamDBError } from '../support/errors'
import type { Clock } from '../support/host'
import { storageError } from './adapter'
import type { StorageAdapter } from './adapter'
import { StoreConnection } from './connection'
import { readHead } from './format'
import { countWrites } from './write-exchange'

export interface StoreRef {
  clock: Clock
  adapter: StorageAdapter
  stream: string
  storageMs: number
}

export async function measureStore(ref: StoreRef): Promise<{ unsentWrites: number; bytes: number }> {
  const connection = new StoreConnection(ref.clock, ref.adapter, ref.stream, ref.storageMs)
  try {
    return await connection.transact(async (tx) => {
      const rows = (await readHead(tx)).head?.rows
      return { unsentWrites: await countWrites(tx), bytes: rows ? rows.base.bytes + rows.logBytes : 0 }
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

export function removeStore({ clock, adapter, stream, storageMs }: StoreRef): Promise<void> {
  return withinDeadline(clock, storageMs, () => adapter.remove(stream))
}

export async function withinDeadline<T>(clock: Clock, ms: number, work: () => Promise<T>): Promise<T> {
  try {
    return await new Attempt(clock).allow(ms).finish(work)
  } catch (thrown) {
    throw storageError(thrown)
  }
}
