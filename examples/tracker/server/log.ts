import type { Log } from 'streamdb/server'
import { sqliteLog } from 'streamdb/sqlite'
import { setting } from './settings'

/** An app imports one driver. The demo runs on any Node, so `start.mjs` names `node:sqlite` or `better-sqlite3`. */
export function openLog(): Log {
  const load = process.getBuiltinModule('node:module').createRequire(process.execPath)
  const driver = load(process.env.SQLITE_DRIVER ?? 'node:sqlite')
  // Next.js loads every route while it builds.
  const isBuilding = process.env.NEXT_PHASE === 'phase-production-build'
  return sqliteLog(new (driver.DatabaseSync ?? driver)(isBuilding ? ':memory:' : setting('DATABASE_FILE')))
}
