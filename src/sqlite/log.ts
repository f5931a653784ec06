import { headOf, sql } from '../log/driver'
import type { Driver, Notice, Script, SqlRow, Statement } from '../log/driver'
import { sqlLog } from '../log/sql-log'
import { CREATE_MIGRATIONS, migrate } from '../log/tables'
import { rowHash } from '../log/text'
import type { Append, Log } from '../log/types'
import { requireOption } from '../support/errors'
import { getOrAdd } from '../support/maps'
import { Connection } from './connection'
import type { SqliteDatabase } from './database'

const DIALECT = {
  compactTable: 'WITHOUT ROWID',
  rowColumns: 'value TEXT NOT NULL, PRIMARY KEY (stream, type, key)',
  functions: [],
}
const NOW_MS = "CAST((julianday('now') - 2440587.5) * 86400000 AS INTEGER)"
/** On macOS only `fullfsync` reaches the disk. */
const SETTINGS = 'PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON'
/** A poll costs one pragma unless another process has written. */
const POLL_MS = 50

/** SQLite has no way to notify another process, so notices reach only the logs on the same connection. */
const listeners = new WeakMap<SqliteDatabase, Map<Driver, (notice: Notice) => void>>()

/**
 * A handler's log in one SQLite file, for `createSyncHandler({ log })`. It makes its own tables, and switches the
 * database to a write-ahead log that is synced at each commit. The app may use the same connection.
 *
 * @param database From `better-sqlite3`, `node:sqlite` or `bun:sqlite`. Close it after the handler.
 * @example
 * const log = sqliteLog(new Database('app.db'))
 */
export function sqliteLog(database: SqliteDatabase): Log {
  requireOption(
    typeof database?.prepare === 'function',
    'sqliteLog needs an open database, such as new Database("app.db") from better-sqlite3.',
  )
  return sqlLog(sqliteDriver(database))
}

function sqliteDriver(database: SqliteDatabase): Driver {
  const connection = Connection.of(database)
  const prepared = new WeakMap<Statement['parts'], (values: unknown[]) => SqlRow[]>()
  let isMigrated = false
  let dataVersion: unknown

  function prepare(parts: Statement['parts']): (values: unknown[]) => SqlRow[] {
    const text = parts.join('?').replaceAll('NOW_MS', NOW_MS)
    const statement = connection.statement(text)
    // better-sqlite3 refuses `all` for a statement that gives no rows.
    return /^\s*SELECT|RETURNING/.test(text)
      ? (values) => statement.all(...values) as SqlRow[]
      : (values) => (statement.run(...values), [])
  }

  function query({ parts, values }: Statement): SqlRow[] {
    const run = prepared.get(parts) ?? prepare(parts)
    prepared.set(parts, run)
    return run(values)
  }

  const transact = <Result>(script: Script<Result>): Result =>
    connection.atomically(() => {
      let step = script.next()
      while (!step.done) step = script.next(query(step.value))
      return step.value
    })

  const run = <Result>(work: () => Result): Promise<Result> =>
    connection.run(() => {
      if (!isMigrated) {
        database.exec(SETTINGS)
        query(CREATE_MIGRATIONS)
        transact(migrate(DIALECT))
        isMigrated = true
      }
      return work()
    })

  const peers = getOrAdd(listeners, database, () => new Map())
  const driver: Driver = {
    pollMs: POLL_MS,
    notify(notice) {
      for (const [peer, hear] of peers) if (peer !== driver) hear(notice)
    },
    listen(hear) {
      peers.set(driver, hear)
      return () => void peers.delete(driver)
    },
    query: (statement) => run(() => query(statement)),
    transact: (script) => run(() => transact(script())),
    append: (stream, commit, revokedTo) => run(() => transact(append(stream, commit, revokedTo))),
    wipe: () => connection.wipe(),
    heads: (streams) =>
      run(() => {
        // The first changes when another connection writes, and the second when this one does.
        const [now] = query(
          sql`SELECT data_version || ' ' || total_changes() AS version FROM pragma_data_version`,
        )
        if (now?.version === dataVersion) return undefined
        const found = query(sql`
          SELECT stream, head, tag FROM streamdb_streams
          WHERE stream IN (SELECT value FROM json_each(${JSON.stringify(streams)}))`)
        dataVersion = now?.version
        return new Map(found.map((row) => [row.stream as string, headOf(row)]))
      }),
  }
  return driver
}

function* append(
  stream: string,
  { parent, head, time, writes, rows, writers, effects }: Append,
  revokedTo: number,
): Script<boolean> {
  if ((yield sql`SELECT 1 FROM streamdb_revocations WHERE seq > ${revokedTo} LIMIT 1`).length) return false
  const start = parent.position
  const moved = yield start
    ? sql`
      UPDATE streamdb_streams SET head = ${head.position}, tag = ${head.tag}
      WHERE stream = ${stream} AND head = ${start} AND tag = ${parent.tag} RETURNING head`
    : sql`
      INSERT INTO streamdb_streams (stream, head, tag) VALUES (${stream}, ${head.position}, ${head.tag})
      ON CONFLICT DO NOTHING RETURNING head`
  if (!moved.length) return false
  yield sql`
    INSERT INTO streamdb_commits
    VALUES (${stream}, ${start}, ${parent.tag}, ${head.position}, ${head.tag}, ${time}, ${writes})`
  for (const row of rows) {
    const { type, key, seq, firstSeq, value } = row
    yield sql`INSERT INTO streamdb_changes VALUES (${stream}, ${rowHash(row)}, ${start}) ON CONFLICT DO NOTHING`
    if (value) {
      yield sql`
        INSERT INTO streamdb_rows VALUES (${stream}, ${type}, ${key}, ${seq}, ${firstSeq}, ${value})
        ON CONFLICT (stream, type, key)
        DO UPDATE SET seq = excluded.seq, first_seq = excluded.first_seq, value = excluded.value`
    } else {
      yield sql`DELETE FROM streamdb_rows WHERE stream = ${stream} AND type = ${type} AND key = ${key}`
      yield sql`INSERT INTO streamdb_tombstones VALUES (${stream}, ${seq}, ${type}, ${key})`
    }
  }
  for (const { author, writer, record } of writers) {
    yield sql`
      INSERT INTO streamdb_writers VALUES (${stream}, ${author}, ${writer}, ${start}, ${record})
      ON CONFLICT (stream, author, writer) DO UPDATE SET start = excluded.start, record = excluded.record`
  }
  for (const effect of effects) {
    yield sql`
      INSERT INTO streamdb_effects (stream, effect, done, owed) VALUES (${stream}, ${effect}, ${start}, ${head.position})
      ON CONFLICT (stream, effect) DO UPDATE SET owed = excluded.owed`
  }
  return true
}
