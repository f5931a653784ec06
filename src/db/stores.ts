import { currentHost } from '../page/host'
import { nameOf, parseStoreName } from '../storage/adapter'
import type { StoreRef } from '../storage/adapter'
import { indexedDBAdapter, indexedDBNames } from '../storage/indexeddb'
import { notedStores } from '../storage/rescue'
import { measureStore, refuseIfUnsent, removeStore, withinDeadline } from '../storage/upkeep'
import type { Host } from '../support/host'
import { DEFAULT_TIMEOUTS } from '../support/timeouts'
import { announceLogout } from '../tabs/logout'

/** A store in this origin's IndexedDB. */
export interface StoreInfo {
  /** As given to `indexedDBStorage`. */
  name: string
  /** The stream's origin and path. */
  stream: string
  /** Writes in its outbox. `NaN` if the store cannot be read, as when it is from a newer release. */
  unsentWrites: number
  /** The size of its rows, in characters. */
  bytes: number
}

type StoreIdentity = Pick<StoreInfo, 'name' | 'stream'>

const refTo = (host: Host, { name, stream }: StoreIdentity, onMissing?: () => void): StoreRef => ({
  host,
  adapter: indexedDBAdapter(name, onMissing),
  stream,
  storageMs: DEFAULT_TIMEOUTS.storageMs,
})

/** Lists the stores that `indexedDBStorage` has made on this origin, open or not. */
export async function listStores(): Promise<StoreInfo[]> {
  const host = currentHost()
  const existing = await withinDeadline(host, DEFAULT_TIMEOUTS.storageMs, indexedDBNames)
  const noted = notedStores(host)
  const describe = async (name: string): Promise<StoreInfo[]> => {
    const store = parseStoreName(name)
    if (!store) return []
    // The list is a snapshot, so a logout may have deleted the store since. One that is only a note is made now.
    let missing = false
    const ref = refTo(host, store, noted.includes(name) ? undefined : () => (missing = true))
    const size = await measureStore(ref).catch(() => ({ unsentWrites: NaN, bytes: NaN }))
    return missing ? [] : [{ ...store, ...size }]
  }
  return (await Promise.all([...new Set([...existing, ...noted])].map(describe))).flat()
}

/**
 * Deletes a store from `listStores`, and closes any database on it. Rejects with `unsent-writes` unless forced.
 * @example for (const store of await listStores()) if (store.name === `todos:${user.id}`) await deleteStore(store)
 */
export async function deleteStore(store: StoreIdentity, { force }: { force?: boolean } = {}): Promise<void> {
  const host = currentHost()
  const ref = refTo(host, store)
  if (!force) refuseIfUnsent((await measureStore(ref)).unsentWrites)
  announceLogout(host, nameOf(ref))
  await removeStore(ref)
}
