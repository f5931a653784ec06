import { createLiveQueryCollection, createStreamDB, eq, indexedDBStorage, WriteRefusedError } from 'streamdb'
import { rowsByKey } from '../../support/rows.mjs'
import { until } from '../../support/wait.mjs'
import * as raw from '../../tabs/support/raw-storage.mjs'
import { mutators, state } from './schema.mjs'

/** An API that a write's name steers. It appends only the writes that have none, and undos. */
const sendTo = (url) => async (write) => {
  if (write.name === 'refused') throw new WriteRefusedError('Not that one.')
  if (write.name === 'silent') return
  if (write.name === 'byTxid') return { txid: 42 }
  if (write.name === 'byKey') return { confirmBy: 'key' }
  const headers = { 'content-type': 'application/json' }
  await fetch(url, { method: 'POST', headers, body: JSON.stringify(write.events) })
}

/** `kind` is how it writes: 'append', 'send' or 'server'. */
function openApp(url, kind, options) {
  window.errors = []
  window.db = createStreamDB({
    streamOptions: { url, backoffOptions: { initialDelay: 50, maxDelay: 300 } },
    ...{ state, mutators, server: kind === 'server', send: kind === 'send' ? sendTo(url) : undefined },
    storage: indexedDBStorage('app'),
    onError: ({ code }) => window.errors.push(code),
    ...options,
  })
  return window.db.preload()
}

/** What the user would see: the todos, a window on the lazy collection's index, and the outbox. */
async function shown() {
  const { collections, outbox } = window.db
  const topIssues = createLiveQueryCollection((q) =>
    q
      .from({ issue: collections.issues })
      .where(({ issue }) => eq(issue.status, 'open'))
      .orderBy(({ issue }) => issue.rank, 'desc')
      .limit(3),
  )
  return {
    todos: rowsByKey(collections.todos),
    topIssues: (await topIssues.toArrayWhenReady()).map(({ id }) => id),
    outbox: outbox.toArray.map(
      ({ name, state, error }) => `${name ?? 'write'} ${error?.code === 'refused' ? 'refused' : state}`,
    ),
  }
}

Object.assign(window, { openApp, shown, raw, until })
