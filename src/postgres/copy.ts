import { sql } from '../log/driver'
import type { Script, SqlRow, Statement } from '../log/driver'
import { requireOption } from '../support/errors'
import { migrateAlone, requirePool } from './log'
import type { PostgresPool } from './pool'
import { Session } from './session'

/** As much of a SQLite driver as a copy uses. */
export interface CopiedDatabase {
  exec(sql: string): unknown
  prepare(sql: string): { iterate(): Iterable<unknown> }
}

/** These have the same columns in both databases. Revocations concern only the reads that are open. */
const ALIKE = ['streams', 'tombstones', 'commits', 'changes', 'writers', 'effects']
const PAGE_LENGTH = 1024 * 1024
const TIMEOUT_MS = 120_000

/** The records of a table as JSON arrays of about a page each. */
function* pagesOf(database: CopiedDatabase, table: string): Generator<string> {
  let page = ''
  for (const record of database.prepare(`SELECT * FROM streamdb_${table}`).iterate()) {
    page += (page && ',') + JSON.stringify(record)
    if (page.length < PAGE_LENGTH) continue
    yield `[${page}]`
    page = ''
  }
  if (page) yield `[${page}]`
}

const insertInto = (table: string, page: string): Statement => ({
  parts: [
    `INSERT INTO streamdb_${table} SELECT * FROM json_populate_recordset(NULL::streamdb_${table}, `,
    ')',
  ],
  values: [page],
})

const insertRows = (page: string): Statement => sql`
  INSERT INTO streamdb_rows SELECT stream, type, key, seq, first_seq, value::json, sha256(convert_to(key, 'UTF8'))
  FROM json_to_recordset(${page}) AS page (stream text, type text, key text, seq bigint, first_seq bigint, value text)`

function* copy(database: CopiedDatabase): Script<void> {
  yield* migrateAlone()
  const version = 'SELECT max(version) AS version FROM streamdb_migrations'
  const [[from], [to]] = [
    [...database.prepare(version).iterate()] as SqlRow[],
    yield { parts: [version], values: [] },
  ]
  requireOption(
    from?.version === to?.version,
    'Run this release on the SQLite file once, before you copy it.',
  )
  const taken = yield sql`SELECT 1 FROM streamdb_streams LIMIT 1`
  requireOption(!taken.length, 'Postgres has a log with streams in it already. Copy into an empty one.')
  for (const table of ALIKE) for (const page of pagesOf(database, table)) yield insertInto(table, page)
  for (const page of pagesOf(database, 'rows')) yield insertRows(page)
}

/**
 * Copies all of a `sqliteLog` into an empty `postgresLog`, in one transaction. Devices go on from their offsets, each of
 * their writes still lands once, and effects go on where they were. Stop the handlers first.
 *
 * @example
 * await copyLog(new Database('app.db'), new pg.Pool({ connectionString: process.env.DATABASE_URL }))
 */
export async function copyLog(database: CopiedDatabase, pool: PostgresPool): Promise<void> {
  requireOption(typeof database?.prepare === 'function', 'copyLog needs the open SQLite database first.')
  requirePool(pool, 'copyLog')
  const session = await Session.open(pool, TIMEOUT_MS)
  const script = copy(database)
  try {
    database.exec('BEGIN')
    await session.transact(script).finally(() => {
      // SQLite cannot end its transaction while a statement is still being read.
      script.return()
      database.exec('ROLLBACK')
    })
  } finally {
    session.release()
  }
}
