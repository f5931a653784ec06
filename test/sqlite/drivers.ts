import { join } from 'node:path'
import { findBetterSqlite, findNodeSqlite } from '../../scripts/find-sqlite.mjs'
import { tempDir } from '../support'
import { startProcess } from '../support/process.mjs'

const FINDERS = {
  'better-sqlite3': () => findBetterSqlite() && process.execPath,
  'node:sqlite': findNodeSqlite,
}
const nodes = {}

export const DRIVERS = Object.keys(FINDERS)

/** A process that can load this driver. */
export const startNode = (driver) =>
  startProcess(new URL('node-app.mjs', import.meta.url), { execPath: (nodes[driver] ??= FINDERS[driver]()) })

export const newFile = (driver) => ({ driver, file: join(tempDir(), 'app.db') })
