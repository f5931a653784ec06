// VACUUM gives new rowids to a table with neither a primary key nor an index, which corrupts whatever the app keeps by
// rowid, such as a full-text index. It copies indexes as they are, so it must leave the rowids of an indexed table. Any
// index will do, even one with no entries that names no column.
import type { SqliteDatabase } from './database'

/** A virtual table has no root page. */
const KEYLESS_TABLES = `
  SELECT name FROM main.sqlite_master AS t
  WHERE type = 'table' AND name NOT GLOB 'sqlite_*'
    AND CASE WHEN rootpage THEN NOT EXISTS (SELECT 1 FROM pragma_table_info(t.name, 'main') WHERE pk) END`

const quoted = (name: string): string => `"${name.replaceAll('"', '""')}"`

/** The indexes that keep the app's rowids through one VACUUM. */
export class RowidPins {
  readonly #database: SqliteDatabase
  /** Random, so that one process does not drop what another is about to rely on. */
  readonly #prefix = `streamdb_pin_${crypto.randomUUID()}_`

  constructor(database: SqliteDatabase) {
    this.#database = database
  }

  add(): void {
    for (const table of this.#names(KEYLESS_TABLES)) {
      const index = quoted(this.#prefix + table)
      this.#database.exec(`CREATE INDEX IF NOT EXISTS main.${index} ON ${quoted(table)} (0) WHERE 0`)
    }
  }

  drop(): void {
    for (const index of this.#names(`SELECT name FROM main.sqlite_master WHERE name GLOB '${this.#prefix}*'`))
      this.#database.exec(`DROP INDEX main.${quoted(index)}`)
  }

  #names(query: string): string[] {
    return (this.#database.prepare(query).all() as { name: string }[]).map(({ name }) => name)
  }
}
