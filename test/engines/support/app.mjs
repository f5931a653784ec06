// The script of the pages in these tests: a small app.
import * as streamdb from 'streamdb'
import * as z from 'zod/mini'
import { rowsByKey } from '../../support/rows.mjs'
import { sleep, until } from '../../support/wait.mjs'

const schema = z.looseObject({ id: z.string(), text: z.string() })

/** Appends to a list that outlives the page, since what a page hears as it unloads is of most interest. */
function record(list, entry) {
  sessionStorage.setItem(list, JSON.stringify([...recorded(list), entry]))
}
const recorded = (list) => JSON.parse(sessionStorage.getItem(list) ?? '[]')

function openApp({ url, todos, idle, ...options }) {
  const db = streamdb.createStreamDB({
    streamOptions: { url, backoffOptions: { initialDelay: 50, maxDelay: 300 } },
    state: streamdb.createStateSchema({ todos: { type: 'todo', primaryKey: 'id', schema, ...todos } }),
    storage: streamdb.indexedDBStorage('app'),
    onError: (error) => record('errors', error.code),
    ...options,
  })
  if (!idle) db.subscribeStatus(() => record('connections', db.status.connection))
  return Object.assign(window, { db }).db
}

const add = (id) => window.db.write((tx) => tx.todos.insert({ id, text: `Text of ${id}` }))

Object.assign(window, { streamdb, openApp, add, record, recorded, rowsByKey, sleep, until })
