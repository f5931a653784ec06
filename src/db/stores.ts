import { currentHost } from '../page/host'
import { nameOf, parseStoreName } from '../storage/adapter'
import type { StoreRef } from '../storage/adapter'
import { indexedDBAdapter, indexedDBNames } from '../storage/indexeddb'
import { notedStores } from '../storage/rescue'
import { measureStore, refuseIfUnsent, removeStore, withinDeadline } from '../storage/upkeep'
import { parsePlace } from '../storage/users'
import { ignore } from '../support/async'
import type { Host } from '../support/host'
import { DEFAULT_TIMEOUTS } from '../support/timeouts'
import { announceLogout } from '../tabs/logout'
import { setSignedOut } from '../tabs/signed-out'

/** A store in this origin's IndexedDB. */
export interface StoreInfo {
  /** As given to `indexedDBStorage`. */
  name: string
  /** The stream's origin and path. */
  stream: string
  /** Whose it is, if it knows. */
  user?: string
  /** Writes in its outbox. `NaN` if the store cannot be read, as when it is from a newer release. */
  unsentWrites: number
  /** The size of its rows, in characters. */
  bytes: number
}

type StoreIdentity = Pick<StoreInfo, 'name' | 'stream' | 'user'>

const refTo = (host: Host, { name, stream, user }: StoreIdentity, onMissing?: () => void): StoreRef => ({
  host,
  adapter: indexedDBAdapter(name, onMissing),
  stream,
  storageMs: DEFAULT_TIMEOUTS.storageMs,
  user: { id: user, ask: () => Promise.resolve() },
})

/** Lists the stores that `indexedDBStorage` has made on this origin, open or not. */
export async function listStores(): Promise<StoreInfo[]> {
  const host = currentHost()
  const existing = await withinDeadline(host, DEFAULT_TIMEOUTS.storageMs, indexedDBNames)
  const noted = notedStores(host)
  const describe = async (name: string): Promise<StoreInfo[]> => {
    const parsed = parseStoreName(name)
    if (!parsed) return []
    const store = { name: parsed.name, ...parsePlace(parsed.stream) }
    // The list is a snapshot, so a logout may have deleted the store since. One that is only a note is made now.
    let missing = false
    const ref = refTo(host, store, noted.includes(name) ? undefined : () => (missing = true))
    const unreadable = { unsentWrites: NaN, bytes: NaN, user: undefined, isVacant: false }
    const { user, isVacant, ...size } = await measureStore(ref, parsed.stream).catch(() => unreadable)
    return missing || isVacant ? [] : [{ ...store, ...(user && { user }), ...size }]
  }
  return (await Promise.all([...new Set([...existing, ...noted])].map(describe))).flat()
}

/**
 * Does to a store from `listStores` what `destroy()` does: closes any database on it, and deletes its rows. Unless forced,
 * unsent writes stay if the store has a `user`, and otherwise make this reject with `unsent-writes`.
 * @example for (const store of await listStores()) if (store.user === user) await deleteStore(store)
 */
export async function deleteStore(store: StoreIdentity, { force }: { force?: boolean } = {}): Promise<void> {
  const host = currentHost()
  const ref = refTo(host, store)
  const measuring = measureStore(ref)
  const { unsentWrites = 0, user = store.user } = (await (force ? measuring.catch(ignore) : measuring)) ?? {}
  if (!force && user === undefined) refuseIfUnsent(unsentWrites)
  if (user !== undefined) setSignedOut(host, nameOf(ref), user, true)
  announceLogout(host, nameOf(ref), { user, force })
  await removeStore(ref, force ? 'lose' : 'keep-expected')
}
