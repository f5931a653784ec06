import { storeName } from '../storage/adapter'
import type { StorageAdapter, Store } from '../storage/adapter'
import { createQueue } from '../support/async'
import { requireOption } from '../support/errors'
import { getOrAdd } from '../support/maps'
import { DEFAULT_TIMEOUTS } from '../support/timeouts'
import { Connection, isFull } from './connection'
import type { SqliteDatabase } from './database'
import { addStore, createTables, dropStore, findStore } from './records'
import { Transaction } from './transaction'

/** The transactions of one store take turns within a process, also over several connections. */
const queues = new Map<string, ReturnType<typeof createQueue>>()

function explain(thrown: unknown): never {
  if (!isFull(thrown)) throw thrown
  throw Object.assign(new Error(thrown.message, { cause: thrown }), { name: 'QuotaExceededError' })
}

/**
 * Keeps rows and unsent writes in a SQLite database, in three tables whose names begin with `streamdb_`.
 * Several processes may share the file. The app opens and closes the database.
 *
 * @param database From `better-sqlite3` or `node:sqlite`.
 * @param name With the user and the stream's origin and path, this identifies the store.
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

  function withTables<T>(work: () => T, commit: 'atomically' | 'durably'): Promise<T> {
    const run = (): T =>
      sql[commit](() => {
        createTables(sql)
        return work()
      })
    return sql.run(run, AbortSignal.timeout(DEFAULT_TIMEOUTS.storageMs)).catch(explain)
  }

  function toStore(identity: string, id: number, onLost: (wasRemoved: boolean) => void): Store {
    const handle = { id, lose: () => void (opened.delete(handle) && onLost(true)) }
    const inTurn = getOrAdd(queues, identity, createQueue)
    opened.add(handle)
    return {
      close: () => void opened.delete(handle),
      transact(work, options) {
        if (!opened.has(handle)) return Promise.reject(new Error('The store is closed.'))
        return inTurn(() => new Transaction(sql, id, options, handle.lose).run(work)).catch(explain)
      },
    }
  }

  return {
    name,
    version,
    async open(stream, onLost) {
      const identity = storeName(name, stream)
      const id = await withTables(() => findStore(sql, identity) ?? addStore(sql, identity), 'atomically')
      return toStore(identity, id, onLost)
    },
    async remove(stream) {
      const removed = await withTables(() => {
        const id = findStore(sql, storeName(name, stream))
        if (id !== undefined) dropStore(sql, id)
        return id
      }, 'durably')
      for (const handle of opened) if (handle.id === removed) handle.lose()
      await sql.wipe()
    },
    wipe: () => sql.wipe(),
  }
}
