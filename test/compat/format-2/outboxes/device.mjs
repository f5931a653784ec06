// One origin of a browser, in Node: its IndexedDB, its `localStorage`, and the tabs that share them.
import 'fake-indexeddb/auto'
import { Storage } from 'happy-dom'
import { openDB } from 'idb'
import { onCleanup } from '../../../support/cleanup.mjs'

const post = (url, body, signal) =>
  fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(body),
    signal,
  })

const sendTo = (url, app) => async (write, context) => {
  const response = await post(url, write, context.signal)
  if (response.status === 400) throw new app.WriteRefusedError(await response.text())
  if (!response.ok) throw new Error(`The API answered ${response.status}.`)
}

/**
 * The store as one tab reaches it. `state` is 'working', 'failing', 'stalled' (a transaction does not begin) or
 * 'silent' (it commits, and the tab does not hear of it).
 */
function startDisk() {
  const disk = { state: 'working' }
  disk.repaired = new Promise((resolve) => (disk.repair = () => resolve((disk.state = 'working'))))
  return disk
}

function behind(disk, adapter) {
  const aborted = (signal) =>
    new Promise((_, reject) => {
      signal.throwIfAborted()
      signal.addEventListener('abort', () => reject(signal.reason))
    })
  async function open(...args) {
    const store = await adapter.open(...args)
    async function transact(work, options) {
      const { state } = disk
      if (state === 'failing') throw new Error('The disk has failed.')
      if (state === 'stalled') await Promise.race([disk.repaired, aborted(options.signal)])
      const result = await store.transact(work, options)
      return state === 'silent' ? aborted(options.signal) : result
    }
    return { transact, close: () => store.close() }
  }
  // The mark on `open` is what lets a tab leave its writes in `localStorage`.
  return { ...adapter, open: Object.assign(open, adapter.open) }
}

/** `kind` is how the app writes to `url`: 'append', 'server' or 'send'. */
export function startDevice(url, kind) {
  const storeName = `streamdb:${JSON.stringify(['app', url])}`
  const notes = new Storage()
  Object.assign(globalThis, { indexedDB: new IDBFactory(), localStorage: notes })
  onCleanup(() => ['document', 'localStorage'].forEach((name) => delete globalThis[name]))

  async function withRecords(work) {
    const database = await openDB(storeName, undefined, {
      upgrade: (created) => void created.createObjectStore('records'),
    })
    const tx = database.transaction('records', 'readwrite')
    const [result] = await Promise.all([work(tx.store), tx.done]).finally(() => database.close())
    return result
  }

  return {
    /** A database listens to the document that is there when it starts, so each tab can be frozen by itself. */
    async openTab(app, { paused, ...options } = {}) {
      const page = (globalThis.document = Object.assign(new EventTarget(), { visibilityState: 'visible' }))
      const disk = startDisk()
      const errors = []
      const db = app.createStreamDB({
        streamOptions: { url, backoffOptions: { initialDelay: 20, maxDelay: 100 } },
        state: app.state,
        mutators: app.mutators,
        server: kind === 'server',
        send: kind === 'send' ? sendTo(url, app) : undefined,
        storage: behind(disk, app.indexedDBStorage('app')),
        onError: (error) => errors.push(error),
        ...options,
      })
      const tell = (event) => void page.dispatchEvent(new Event(event))
      onCleanup(() => {
        disk.repair()
        tell('freeze')
        return db.close()
      })
      if (paused) db.pause()
      await db.preload()
      return { db, disk, errors, freeze: () => tell('freeze'), thaw: () => tell('resume') }
    },

    /** The keys of notes begin with the store's name, which holds a port, so they are given without it. */
    async dump() {
      const [keys, values] = await withRecords((store) => Promise.all([store.getAllKeys(), store.getAll()]))
      const noteKeys = Array.from({ length: notes.length }, (_, index) => notes.key(index))
      return {
        records: Object.fromEntries(keys.map((key, index) => [key, values[index]])),
        notes: Object.fromEntries(noteKeys.map((key) => [key.slice(storeName.length), notes.getItem(key)])),
      }
    },

    async restore(dump) {
      for (const [key, text] of Object.entries(dump.notes)) notes.setItem(storeName + key, text)
      const records = Object.entries(dump.records)
      await withRecords((store) => Promise.all(records.map(([key, text]) => store.put(text, key))))
    },
  }
}
