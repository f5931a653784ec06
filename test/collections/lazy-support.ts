import { createLiveQueryCollection } from '@tanstack/db'
import { openDatabase } from '../../src/db/database'
import { currentHost } from '../../src/page/host'
import { unseal } from '../../src/storage/format'
import { onCleanup, until } from '../support'

/** The waits before an eviction and before a merge. */
const UPKEEP_WAITS = [200, 500]

/** A database that evicts and merges without delay. What reached `onError` is in `db.errors`. */
export function openPrompt(options) {
  const host = currentHost()
  const errors = []
  const db = openDatabase(
    { onError: (error) => errors.push(error), ...options },
    { ...host, after: (ms, run) => host.after(UPKEEP_WAITS.includes(ms) ? 1 : ms, run) },
  )
  onCleanup(() => db.close())
  return Object.assign(db, { errors })
}

/** Runs `work` on a store's records, as another program would. */
export async function inStore(storage, stream, work) {
  const store = await storage.open(stream.streamOptions.url, () => {})
  return store.transact(work, { durable: false, signal: new AbortController().signal }).finally(store.close)
}

export const storedRows = (storage, stream) =>
  inStore(storage, stream, async (tx) => unseal(await tx.get('head'))?.rows)

/** An event of no collection, long enough to make the log be folded into a run. */
export const ballast = () => ({
  type: 'ballast',
  key: 'b',
  value: { text: 'x'.repeat(270_000) },
  headers: { operation: 'upsert' },
})

/** Resolves once the runs hold all that is on the stream. */
export async function flushToRuns(db, storage, stream) {
  stream.append(ballast())
  await db.sync()
  await until(
    async () => {
      const rows = await storedRows(storage, stream)
      return rows?.mark.offset === db.offset && rows.base.position === rows.mark.position
    },
    { intervalMs: 1 },
  )
}

export async function openQuery(query) {
  const live = createLiveQueryCollection(query)
  live.subscribeChanges(() => {})
  onCleanup(() => live.cleanup())
  await live.preload()
  return live
}

/** An adapter that counts the records read, and can be made to fail. */
export function watched(inner) {
  const watch = { reads: [], fail: undefined }
  const wrap = (tx) => ({
    ...tx,
    get(key) {
      watch.reads.push(key)
      watch.fail?.('get', key)
      return tx.get(key)
    },
    put(key, value) {
      watch.fail?.('put', key)
      tx.put(key, value)
    },
  })
  return Object.assign(watch, inner, {
    async open(...args) {
      const store = await inner.open(...args)
      return { ...store, transact: (work, options) => store.transact((tx) => work(wrap(tx)), options) }
    },
  })
}
