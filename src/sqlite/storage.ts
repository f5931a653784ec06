import { storeName } from '../storage/adapter'
import type { StorageAdapter, Store } from '../storage/adapter'
import { abortable } from '../support/async'
import { requireOption } from '../support/errors'
import { DEFAULT_TIMEOUTS } from '../support/timeouts'
import { Connection } from './connection'
import type { SqliteDatabase } from './database'
import { addStore, createTables, dropStore, findStore, recordsOf } from './records'

/**
 * Keeps rows and unsent writes in a SQLite database, in two tables whose names begin with `streamdb_`.
 * Several processes may share the file. The app opens and closes the database.
 *
 * @param database From `better-sqlite3` or `node:sqlite`.
 * @param name With the stream's origin and path, this identifies the store.
 * @example
 * const storage = sqliteStorage(new Database('app.db'), 'todos')
 */
export function sqliteStorage(
  database: SqliteDatabase,
  name: string,
  { version }: { version?: string | number } = {},
): StorageAdapter {
  requireOption(
    typeof database?.prepare === 'function' && typeof database.exec === 'function',
    'sqliteStorage needs an open database from better-sqlite3 or node:sqlite.',
  )
  requireOption(name && typeof name === 'string', 'sqliteStorage needs a name.')
  const sql = Connection.of(database)
  /** The stores that are open through this adapter, each with the call that closes it and tells its user. */
  const opened = new Set<{ id: number; lose(): void }>()

  function withTables<T>(work: () => T, durable: boolean): Promise<T> {
    const run = async (): Promise<T> => {
      createTables(sql)
      return work()
    }
    return sql.transact(run, durable, AbortSignal.timeout(DEFAULT_TIMEOUTS.storageMs))
  }

  function toStore(identity: string, id: number, onLost: () => void): Store {
    const handle = { id, lose: () => void (opened.delete(handle) && onLost()) }
    opened.add(handle)
    return {
      close: () => void opened.delete(handle),
      transact(work, { durable, signal }) {
        if (!opened.has(handle)) return Promise.reject(new Error('The store is closed.'))
        const run = (): ReturnType<typeof work> => {
          if (findStore(sql, identity) === id) return abortable(work(recordsOf(sql, id, signal)), signal)
          handle.lose()
          throw new Error('The store was removed.')
        }
        return sql.transact(run, durable, signal)
      },
    }
  }

  return {
    name,
    version,
    async open(stream, onLost) {
      const identity = storeName(name, stream)
      const id = await withTables(() => findStore(sql, identity) ?? addStore(sql, identity), false)
      return toStore(identity, id, onLost)
    },
    async remove(stream) {
      const removed = await withTables(() => {
        const id = findStore(sql, storeName(name, stream))
        if (id !== undefined) dropStore(sql, id)
        return id
      }, true)
      for (const handle of opened) if (handle.id === removed) handle.lose()
    },
  }
}
