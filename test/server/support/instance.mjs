// An instance of the handler, loaded in a process of its own.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { getRequestListener } from '@hono/node-server'
import { createSyncHandler } from 'streamdb/server'
import { sqliteStorage } from 'streamdb/sqlite'
import { loadBetterSqlite } from '../../../scripts/find-sqlite.mjs'
import { authorizeFor, mutators, ownRows, state } from './app.mjs'

export const errors = []

export async function listen({ stream, port = 0, file }) {
  const storage = file && sqliteStorage(new (loadBetterSqlite())(file), 'server')
  const onError = ({ code }) => errors.push(code)
  const handle = createSyncHandler({
    state,
    mutators,
    authorize: authorizeFor(stream),
    allow: ownRows,
    storage,
    onError,
  })
  const server = createServer(getRequestListener(handle)).listen(port, '127.0.0.1')
  await once(server, 'listening')
  return server.address().port
}
