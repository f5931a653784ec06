// The tables of a log. docs/server-work.md describes the one that apps may read.
import { StreamDBError } from '../support/errors'
import { sql } from './driver'
import type { Script } from './driver'

/** What the two databases spell differently. */
export interface Dialect {
  /** Ends the definition of a table whose records are small. */
  compactTable: string
  /** The `value` column of `streamdb_rows`, and its primary key. */
  rowColumns: string
  /** Statements that create functions. */
  functions: string[]
}

/** Each entry takes the tables from one version to the next. Add to the list, and never change an entry. */
const migrations = ({ compactTable, rowColumns, functions }: Dialect): string[][] => [
  [
    `CREATE TABLE streamdb_streams (
      stream TEXT PRIMARY KEY, head BIGINT NOT NULL, tag TEXT NOT NULL, horizon BIGINT NOT NULL DEFAULT 0
    ) ${compactTable}`,
    `CREATE TABLE streamdb_rows (
      stream TEXT NOT NULL, type TEXT NOT NULL, key TEXT NOT NULL, seq BIGINT NOT NULL, first_seq BIGINT NOT NULL,
      ${rowColumns}
    )`,
    `CREATE TABLE streamdb_tombstones (
      stream TEXT NOT NULL, seq BIGINT NOT NULL, type TEXT NOT NULL, key TEXT NOT NULL, PRIMARY KEY (stream, seq)
    ) ${compactTable}`,
    `CREATE TABLE streamdb_commits (
      stream TEXT NOT NULL, start BIGINT NOT NULL, parent TEXT NOT NULL, head BIGINT NOT NULL, tag TEXT NOT NULL,
      time BIGINT NOT NULL, writes TEXT NOT NULL, PRIMARY KEY (stream, start)
    )`,
    'CREATE INDEX streamdb_commits_time ON streamdb_commits (time)',
    `CREATE TABLE streamdb_changes (
      stream TEXT NOT NULL, row_hash INTEGER NOT NULL, start BIGINT NOT NULL, PRIMARY KEY (stream, row_hash, start)
    ) ${compactTable}`,
    `CREATE TABLE streamdb_writers (
      stream TEXT NOT NULL, author TEXT NOT NULL, writer TEXT NOT NULL, start BIGINT NOT NULL, record TEXT NOT NULL,
      PRIMARY KEY (stream, author, writer)
    )`,
    'CREATE INDEX streamdb_writers_start ON streamdb_writers (stream, start)',
    `CREATE TABLE streamdb_effects (
      stream TEXT NOT NULL, effect TEXT NOT NULL, done BIGINT NOT NULL, owed BIGINT NOT NULL, owner TEXT,
      leased_to BIGINT NOT NULL DEFAULT 0, PRIMARY KEY (stream, effect)
    ) ${compactTable}`,
    `CREATE TABLE streamdb_revocations (
      author VARCHAR(64) NOT NULL, seq BIGINT NOT NULL, PRIMARY KEY (seq, author)
    ) ${compactTable}`,
    "INSERT INTO streamdb_revocations VALUES ('', 0)",
    ...functions,
  ],
]

/** Run it in a transaction that excludes other instances' migrations. */
export function* migrate(dialect: Dialect): Script<void> {
  const steps = migrations(dialect)
  const [found] = yield sql`SELECT max(version) AS version FROM streamdb_migrations`
  const version = Number(found?.version ?? 0)
  if (version > steps.length) {
    throw new StreamDBError(
      'storage-newer',
      `The log's tables are of version ${version}, and this release of StreamDB reads up to ${steps.length}. Upgrade it.`,
    )
  }
  for (const [index, step] of steps.entries()) {
    if (index < version) continue
    for (const text of step) yield { parts: [text], values: [] }
    yield sql`INSERT INTO streamdb_migrations (version) VALUES (${index + 1})`
  }
}

export const CREATE_MIGRATIONS = sql`CREATE TABLE IF NOT EXISTS streamdb_migrations (version INTEGER PRIMARY KEY)`
