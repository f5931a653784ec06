/** A prepared statement of `better-sqlite3` or `node:sqlite`. */
export interface SqliteStatement {
  run(...values: unknown[]): unknown
  get(...values: unknown[]): unknown
  all(...values: unknown[]): unknown[]
}

/** What `better-sqlite3`'s `Database` and `node:sqlite`'s `DatabaseSync` have in common. */
export interface SqliteDatabase {
  exec(sql: string): unknown
  // The drivers type their statements' parameters in ways that no one signature admits.
  prepare(sql: string): Record<keyof SqliteStatement, (...values: never[]) => unknown>
}
