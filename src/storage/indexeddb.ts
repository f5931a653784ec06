import { deleteDB, openDB, unwrap } from 'idb'
import type { IDBPDatabase } from 'idb'
import { ignore, onAbort } from '../support/async'
import { requireOption } from '../support/errors'
import { newerFormat, storeName } from './adapter'
import type { StorageAdapter, Store, StoreTransaction } from './adapter'
import { STORES_PLAIN_TEXT } from './rescue'

const RECORDS = 'records'
type Database = IDBPDatabase<{ [RECORDS]: { key: string; value: string } }>

const range = (from: string, to: string): IDBKeyRange => IDBKeyRange.bound(from, to, false, true)

/** Where IndexedDB is missing or denied, nothing was stored. */
async function ifAvailable<T>(work: () => Promise<T>): Promise<T | undefined> {
  try {
    return globalThis.indexedDB ? await work() : undefined
  } catch (error) {
    if ((error as Error).name === 'SecurityError') return undefined
    throw error
  }
}

function toStore(database: Database): Store {
  return {
    close: () => database.close(),
    async transact(work, { durable, signal }) {
      const tx = database.transaction(RECORDS, 'readwrite', { durability: durable ? 'strict' : 'relaxed' })
      const { store } = tx
      // A promise for each write would double its cost.
      const unwatched = unwrap(store) as IDBObjectStore
      // A request fails before its transaction has an error. Capturing hears of it before `done` rejects.
      let requestError: DOMException | null | undefined
      unwatched.transaction.addEventListener(
        'error',
        ({ target }) => (requestError ??= (target as IDBRequest).error),
        true,
      )
      const { done } = tx
      done.catch(ignore)
      const abort = (): void => {
        try {
          tx.abort()
        } catch {
          // It has finished already.
        }
      }
      const undo = onAbort(signal, abort)
      const records: StoreTransaction = {
        get: (key) => store.get(key),
        async list(from, to) {
          const [keys, values] = await Promise.all([
            store.getAllKeys(range(from, to)),
            store.getAll(range(from, to)),
          ])
          return keys.map((key, index) => [key, values[index] ?? ''])
        },
        put: (key, value) => void unwatched.put(value, key),
        delete: (from, to) => void unwatched.delete(to ? range(from, to) : from),
      }
      try {
        const result = await work(records)
        // Without this, a page that is unloading would take the transaction with it.
        tx.commit()
        await done
        return result
      } catch (error) {
        abort()
        throw tx.error ?? requestError ?? error
      } finally {
        undo()
      }
    },
  }
}

/**
 * Keeps rows and unsent writes in IndexedDB. The store is identified by `name`, the user, and the stream's origin and
 * path, never its query: so where a query or header picks the stream, put that value in the name.
 * @param name With the user and the stream's origin and path, it identifies the store.
 * @param options.version Change it to have the rows fetched again. Unsent writes are kept.
 * @example indexedDBStorage('todos')
 */
export function indexedDBStorage(
  name: string,
  { version }: { version?: string | number } = {},
): StorageAdapter {
  requireOption(name && typeof name === 'string', 'indexedDBStorage needs a name.')
  const adapter = indexedDBAdapter(name)
  Reflect.set(Reflect.get(adapter, 'open'), STORES_PLAIN_TEXT, true)
  return { ...adapter, version }
}

/** With `onMissing`, opening a missing store calls that and fails, where it would have created the store. */
export function indexedDBAdapter(name: string, onMissing?: () => void): StorageAdapter {
  return {
    name,
    async open(stream, onLost) {
      try {
        const database: Database = await openDB(storeName(name, stream), 1, {
          upgrade(created, _from, _to, transaction) {
            transaction.done.catch(ignore)
            if (!onMissing) return void created.createObjectStore(RECORDS)
            onMissing()
            transaction.abort()
          },
          blocking() {
            database.close()
            onLost()
          },
          terminated: onLost,
        })
        if (database.objectStoreNames.length) return toStore(database)
        // Anyone who opens a missing database by name, as an inspector may, creates an empty one.
        database.close()
        await deleteDB(database.name)
        throw new Error('the database had no object store')
      } catch (error) {
        throw (error as Error).name === 'VersionError' ? newerFormat() : error
      }
    },
    remove: (stream) => ifAvailable(() => deleteDB(storeName(name, stream))),
  }
}

/** The names of this origin's databases, ours among them. */
export async function indexedDBNames(): Promise<string[]> {
  const databases = (await ifAvailable(() => indexedDB.databases())) ?? []
  return databases.flatMap(({ name }) => name ?? [])
}
