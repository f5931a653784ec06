import type { Connection } from './connection'

/** A store's id is never used again, so a process can tell that the one it opened has been removed. */
const TABLES = [
  `CREATE TABLE IF NOT EXISTS streamdb_stores (
     id INTEGER PRIMARY KEY AUTOINCREMENT, identity TEXT NOT NULL UNIQUE)`,
  `CREATE TABLE IF NOT EXISTS streamdb_records (
     store INTEGER NOT NULL, key TEXT NOT NULL, value NOT NULL, PRIMARY KEY (store, key))`,
  `CREATE TABLE IF NOT EXISTS streamdb_store_commits (
     store INTEGER PRIMARY KEY, commits INTEGER NOT NULL, reserved_until INTEGER NOT NULL)`,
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
  sql.statement('DELETE FROM streamdb_store_commits WHERE store = ?').run(store)
  sql.statement('DELETE FROM streamdb_stores WHERE id = ?').run(store)
}

/** What the processes that share a store go by. */
export interface StoreState {
  commits: number
  /** Until this time, only the transaction that set it may commit. */
  reservedUntil: number
}

/** Gives nothing for a store that has been removed. */
export function readState(sql: Connection, store: number): StoreState | undefined {
  const row = sql
    .statement(
      'SELECT commits, reserved_until FROM streamdb_stores LEFT JOIN streamdb_store_commits ON store = id WHERE id = ?',
    )
    .get(store) as Record<string, number | bigint | null> | undefined
  return row && { commits: Number(row.commits), reservedUntil: Number(row.reserved_until) }
}

export function writeState(sql: Connection, store: number, { commits, reservedUntil }: StoreState): void {
  sql
    .statement('INSERT OR REPLACE INTO streamdb_store_commits VALUES (?, ?, ?)')
    .run(store, commits, reservedUntil)
}

const ONE = 'FROM streamdb_records WHERE store = ? AND key = ?'
const RANGE = 'FROM streamdb_records WHERE store = ? AND key >= ? AND key < ?'

export function getRecord(sql: Connection, store: number, key: string): string | undefined {
  const row = sql.statement(`SELECT value ${ONE}`).get(store, key) as { value: Stored } | undefined
  return row && decode(row.value)
}

export function listRecords(sql: Connection, store: number, from: string, to: string): [string, string][] {
  const rows = sql.statement(`SELECT key, value ${RANGE}`).all(store, from, to)
  return (rows as { key: string; value: Stored }[]).map(({ key, value }) => [key, decode(value)])
}

/** With no value, it deletes the record. */
export function setRecord(sql: Connection, store: number, key: string, value: string | undefined): void {
  if (value === undefined) sql.statement(`DELETE ${ONE}`).run(store, key)
  else
    sql.statement('INSERT OR REPLACE INTO streamdb_records VALUES (?, ?, ?)').run(store, key, encode(value))
}

export function deleteRecords(sql: Connection, store: number, from: string, to: string): void {
  sql.statement(`DELETE ${RANGE}`).run(store, from, to)
}
