// Loaded in a process of its own. It opens whichever driver it is asked for.
import { createStateSchema, createStreamDB } from 'streamdb'
import { sqliteStorage } from 'streamdb/sqlite'
import { loadBetterSqlite } from '../../scripts/find-sqlite.mjs'

export { sqliteStorage }
export { until } from '../support/wait.mjs'

export async function connect({ driver, file }) {
  const Database = driver === 'node:sqlite' ? (await import(driver)).DatabaseSync : loadBetterSqlite()
  return new Database(file)
}

export const openStore = async (place, onLost = () => {}) =>
  sqliteStorage(await connect(place), 'test').open('s', onLost)

export const transact = (store, work, durable = false) =>
  store.transact(async (tx) => work(tx), { durable, signal: new AbortController().signal })

export async function openApp({ url, ...place }) {
  const state = createStateSchema({ notes: { type: 'note', primaryKey: 'id' } })
  const storage = sqliteStorage(await connect(place), 'test')
  const streamOptions = { url, backoffOptions: { initialDelay: 20, maxDelay: 100 } }
  const db = createStreamDB({ streamOptions, state, storage, onError() {} })
  await db.preload()
  return db
}
