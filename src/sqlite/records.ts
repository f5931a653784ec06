import type { StoreTransaction } from '../storage/adapter'
import type { Connection } from './connection'
import type { SqliteStatement } from './database'

/** A store's id is never used again, so a process can tell that the one it opened has been removed. */
const TABLES = [
  `CREATE TABLE IF NOT EXISTS streamdb_stores (
     id INTEGER PRIMARY KEY AUTOINCREMENT, identity TEXT NOT NULL UNIQUE)`,
  `CREATE TABLE IF NOT EXISTS streamdb_records (
     store INTEGER NOT NULL, key TEXT NOT NULL, value NOT NULL, PRIMARY KEY (store, key))`,
]

/** SQLite's UTF-8 has no place for half of a surrogate pair, and `node:sqlite` has cut text at a zero. */
const UNSAFE_AS_TEXT = /[\0\p{Surrogate}]/u

type Stored = string | Uint8Array

/** Text that SQLite would change goes as a blob of JSON, which escapes it. */
const encode = (value: string): Stored =>
  UNSAFE_AS_TEXT.test(value) ? new TextEncoder().encode(JSON.stringify(value)) : value

const decode = (value: Stored): string =>
  typeof value === 'string' ? value : (JSON.parse(new TextDecoder().decode(value)) as string)

export function createTables(sql: Connection): void {
  for (const table of TABLES) sql.statement(table).run()
}

export function findStore(sql: Connection, identity: string): number | undefined {
  const row = sql.statement('SELECT id FROM streamdb_stores WHERE identity = ?').get(identity)
  return row ? Number((row as { id: number | bigint }).id) : undefined
}

export function addStore(sql: Connection, identity: string): number {
  const row = sql.statement('INSERT INTO streamdb_stores (identity) VALUES (?) RETURNING id').get(identity)
  return Number((row as { id: number | bigint }).id)
}

export function dropStore(sql: Connection, store: number): void {
  sql.statement('DELETE FROM streamdb_records WHERE store = ?').run(store)
  sql.statement('DELETE FROM streamdb_stores WHERE id = ?').run(store)
}

const ONE = 'FROM streamdb_records WHERE store = ? AND key = ?'
const RANGE = 'FROM streamdb_records WHERE store = ? AND key >= ? AND key < ?'

/** The records of one store, for use inside the transaction that `signal` can abort. */
export function recordsOf(sql: Connection, store: number, signal: AbortSignal): StoreTransaction {
  const statement = (text: string): SqliteStatement => {
    // Work that outlives its rollback would write outside any transaction.
    signal.throwIfAborted()
    return sql.statement(text)
  }
  return {
    async get(key) {
      const row = statement(`SELECT value ${ONE}`).get(store, key) as { value: Stored } | undefined
      return row && decode(row.value)
    },
    async list(from, to) {
      const rows = statement(`SELECT key, value ${RANGE} ORDER BY key`).all(store, from, to)
      return (rows as { key: string; value: Stored }[]).map(({ key, value }) => [key, decode(value)])
    },
    put(key, value) {
      statement('INSERT OR REPLACE INTO streamdb_records VALUES (?, ?, ?)').run(store, key, encode(value))
    },
    delete(from, to) {
      if (to) statement(`DELETE ${RANGE}`).run(store, from, to)
      else statement(`DELETE ${ONE}`).run(store, from)
    },
  }
}
