// Loaded in a process of its own. It opens whichever driver it is asked for.
import { readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { createStateSchema, createStreamDB } from 'streamdb'
import { createSyncHandler } from 'streamdb/server'
import { sqliteLog, sqliteStorage } from 'streamdb/sqlite'
import { loadBetterSqlite } from '../../scripts/find-sqlite.mjs'

export { sqliteStorage }
export { until } from '../support/wait.mjs'

const state = createStateSchema({ notes: { type: 'note', primaryKey: 'id' } })

export async function connect({ driver, file }) {
  const Database = driver === 'node:sqlite' ? (await import(driver)).DatabaseSync : loadBetterSqlite()
  return new Database(file)
}

export const openStore = async (place, onLost = () => {}) =>
  sqliteStorage(await connect(place), 'test').open('s', onLost)

export const transact = (store, work, durable = false) =>
  store.transact(async (tx) => work(tx), { durable, signal: new AbortController().signal })

export async function openApp({ url, ...place }) {
  const storage = sqliteStorage(await connect(place), 'test')
  const streamOptions = { url, backoffOptions: { initialDelay: 20, maxDelay: 100 } }
  const db = createStreamDB({ streamOptions, state, storage, onError() {} })
  await db.preload()
  return db
}

export function openHandler(database) {
  const log = sqliteLog(database)
  return { log, handle: createSyncHandler({ state, log, authorize: () => undefined }) }
}

export const filesHold = ({ file }, text) =>
  readdirSync(dirname(file)).some((name) => readFileSync(join(dirname(file), name)).includes(text))

/** Lets work that has been started reach the database, which takes no I/O. */
export async function turns() {
  for (let turn = 0; turn < 10; turn++) await new Promise((next) => setTimeout(next))
}

/** Starts `work` while the app is in the middle of `sql`: a transaction, which is then rolled back, or an iterator. */
export async function whileOpen(database, sql, work) {
  // node:sqlite finalises a statement that is collected, even under its iterator.
  const statement = sql.startsWith('BEGIN') ? void database.exec(sql) : database.prepare(sql)
  const rows = statement?.iterate()
  rows?.next()
  const end = () => (statement ? [...rows] : database.exec('ROLLBACK'))
  await Promise.all([work(), turns().then(end)])
}
