import { mkdirSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import type { SqliteDatabase } from 'streamdb/sqlite'

/** An app imports one driver. The demo runs on any Node, so `start.mjs` names `node:sqlite` or `better-sqlite3`. */
export function openDatabase(dataDir: string): SqliteDatabase & { close(): void } {
  const driver = createRequire(import.meta.url)(process.env.SQLITE_DRIVER ?? 'node:sqlite')
  mkdirSync(dataDir, { recursive: true })
  return new (driver.DatabaseSync ?? driver)(join(dataDir, 'board.db'))
}
