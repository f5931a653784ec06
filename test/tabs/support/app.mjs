// The script of every tab in these tests: a small app, and a view of IndexedDB from outside the library.
import { createLiveQueryCollection, lt } from '@tanstack/db'
import * as streamdb from 'streamdb'
import { memoryStorage } from 'streamdb/testing'
import * as z from 'zod/mini'
import { rowsByKey } from '../../support/rows.mjs'
import { sleep, until } from '../../support/wait.mjs'
import * as raw from './raw-storage.mjs'
import { watchResources } from './resources.mjs'

const collection = (type, fields, more) => ({
  type,
  primaryKey: 'id',
  schema: z.looseObject({ id: z.string(), ...fields }),
  ...more,
})
const todos = collection('todo', { text: z.string() })

/** The schemas of the app's releases. */
const STATES = {
  plain: { todos },
  merging: { todos: { ...todos, updates: 'merge' } },
  withNotes: { todos, notes: collection('note', {}) },
  withMergingNotes: { todos, notes: collection('note', {}, { updates: 'merge' }) },
  withDefault: { todos: collection('todo', { text: z.string(), done: z._default(z.boolean(), false) }) },
  lazy: { todos: { ...todos, syncMode: 'lazy', indexes: [['rank']] } },
  withoutText: { todos: collection('todo', {}) },
}

const memories = new Map()
function storageOf({ backend = 'indexedDB', name = 'app', version }) {
  if (backend === 'indexedDB') return streamdb.indexedDBStorage(name, { version })
  if (!memories.has(name)) memories.set(name, memoryStorage(name))
  return { ...memories.get(name), version }
}

/** An app's own API, which appends a write unless its name is "refused". */
const sendTo = (url) => async (write) => {
  if (write.name === 'refused') throw new streamdb.WriteRefusedError('Not allowed.')
  const headers = { 'content-type': 'application/json' }
  await fetch(url, { method: 'POST', headers, body: JSON.stringify(write.events) })
}

function openApp({ url, state = 'plain', backend, name, version, api, idle, ...options }) {
  const log = { errors: [], batches: 0, writes: {}, queries: {} }
  const db = streamdb.createStreamDB({
    streamOptions: { url, backoffOptions: { initialDelay: 50, maxDelay: 300 } },
    state: streamdb.createStateSchema(STATES[state]),
    storage: storageOf({ backend, name, version }),
    send: api ? sendTo(url) : undefined,
    onError: (error) => log.errors.push(error),
    onBatch: ({ items }) => void (log.batches += items.length ? 1 : 0),
    ...options,
  })
  if (!idle) db.subscribeStatus(() => {})
  return Object.assign(db, { log })
}

/** The three highest ranks below a bound. The query stays open. */
async function topRanks(db, under) {
  const live = (db.log.queries[under] ??= createLiveQueryCollection((q) =>
    q
      .from({ todo: db.collections.todos })
      .where(({ todo }) => lt(todo.rank, under))
      .orderBy(({ todo }) => todo.rank, 'desc')
      .limit(3),
  ))
  if (!live.subscriberCount) live.subscribeChanges(() => {})
  await live.preload()
  return live.toArray.map(({ rank }) => rank)
}

/** Resolves to 'ok', or to the code of the rejection. */
const outcome = (promise) =>
  promise.then(
    () => 'ok',
    (error) => error.code ?? String(error),
  )

document.addEventListener('freeze', () => (window.wasFrozen = true))

const steals = { count: 0 }
if (navigator.locks) {
  const request = navigator.locks.request.bind(navigator.locks)
  navigator.locks.request = (name, options, hold) => {
    if (options.steal) steals.count++
    return request(name, options, hold)
  }
}

Object.assign(window, { streamdb, raw, dbs: [], openApp, storageOf, outcome, steals, watchResources })
Object.assign(window, { rowsByKey, sleep, topRanks, until })
