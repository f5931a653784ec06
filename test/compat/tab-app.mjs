// The script of a tab in the tests between releases. It is bundled once with each release of the library.
import * as streamdb from 'streamdb'
import { rowsByKey } from '../support/rows.mjs'

function openApp(url) {
  window.errors = []
  window.db = streamdb.createStreamDB({
    streamOptions: { url, backoffOptions: { initialDelay: 50, maxDelay: 300 } },
    state: streamdb.createStateSchema({ todos: { type: 'todo', primaryKey: 'id' } }),
    storage: streamdb.indexedDBStorage('app'),
    onError: ({ code }) => window.errors.push(code),
  })
}

Object.assign(window, { streamdb, rowsByKey, openApp })
