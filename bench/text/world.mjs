// A server in this process, and devices that count the bytes of their requests' and responses' bodies.
import { join } from 'node:path'
import { getRequestListener } from '@hono/node-server'
import { createStateSchema, createStreamDB } from '../../dist/src/index.js'
import { createSyncHandler } from '../../dist/src/server/index.js'
import { sqliteLog } from '../../dist/src/sqlite/index.js'
import { memoryStorage } from '../../dist/src/testing/index.js'
import { documents, openDocument } from '../../dist/src/yjs/index.js'
import { loadBetterSqlite } from '../../scripts/find-sqlite.mjs'
import { onCleanup } from '../../test/support/cleanup.mjs'
import { serve } from '../../test/support/http.mjs'
import { startServer } from '../../test/support/server.mjs'
import { tempDir } from '../../test/support/temp-dir.mjs'

export const SERVERS = ['handler', 'plain stream']

const state = createStateSchema({
  pages: { primaryKey: 'id' },
  bodies: documents({ parent: 'pages', text: 'text' }),
})

async function startHandler(page) {
  const log = sqliteLog(new (loadBetterSqlite())(join(tempDir(), 'app.db')))
  const handle = createSyncHandler({
    state,
    log,
    authorize: () => ({ stream: 's', user: 'ann' }),
    allow: () => true,
  })
  onCleanup(handle.close)
  await handle.write('s', (tx) => tx.pages.insert(page))
  return (await serve(getRequestListener(handle, { overrideGlobalObjects: false }))).url
}

async function startStream(page) {
  return (await (await startServer()).createStream([state.pages.insert({ value: page })])).url
}

function counting(bytes) {
  return async (url, init) => {
    bytes.up += Buffer.byteLength(init?.body ?? '')
    const response = await fetch(url, init)
    const transform = (chunk, controller) => {
      bytes.down += chunk.length
      controller.enqueue(chunk)
    }
    return new Response(response.body?.pipeThrough(new TransformStream({ transform })), response)
  }
}

/** One page with this text. `open()` gives a new device with its document loaded. */
export async function startWorld(server, text = '') {
  const url = await (server === 'handler' ? startHandler : startStream)({ id: 'page', text })
  async function open() {
    const bytes = { up: 0, down: 0 }
    const db = createStreamDB({
      streamOptions: { url, fetch: counting(bytes) },
      state,
      server: server === 'handler',
      storage: memoryStorage(),
      onError(error) {
        console.error(error)
        process.exitCode = 1
      },
    })
    onCleanup(() => db.close())
    const { doc, loaded } = openDocument(db, 'bodies', 'page')
    await loaded
    return { db, doc, text: doc.getText('text'), bytes }
  }
  return { url, open }
}
