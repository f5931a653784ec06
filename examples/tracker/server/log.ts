import pg from 'pg'
import { postgresLog } from 'streamdb/postgres'
import type { Log } from 'streamdb/server'
import { sqliteLog } from 'streamdb/sqlite'
import { setting } from './settings'

/** The name of the one stream. */
export const WORKSPACE = 'workspace'

/** An app imports one driver. The demo runs on any Node, so `start.mjs` names `node:sqlite` or `better-sqlite3`. */
function openSqlite(file: string) {
  const load = process.getBuiltinModule('node:module').createRequire(process.execPath)
  const driver = load(process.env.SQLITE_DRIVER ?? 'node:sqlite')
  return new (driver.DatabaseSync ?? driver)(file)
}

export function openLog(): Log {
  const { DATABASE_URL, NEXT_PHASE } = process.env
  // Next.js loads every route while it builds.
  if (NEXT_PHASE === 'phase-production-build') return sqliteLog(openSqlite(':memory:'))
  if (DATABASE_URL) return postgresLog(new pg.Pool({ connectionString: DATABASE_URL }))
  return sqliteLog(openSqlite(setting('DATABASE_FILE')))
}
