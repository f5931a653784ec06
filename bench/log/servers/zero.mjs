// Zero's API server, and its zero-cache as a child. Only run.mjs's namespace keeps that off the network.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { serve } from '@hono/node-server'
import { mustGetMutator, mustGetQuery } from '@rocicorp/zero'
import { handleMutateRequest, handleQueryRequest } from '@rocicorp/zero/server'
import { zeroNodePg } from '@rocicorp/zero/server/adapters/pg'
import pg from 'pg'
import { issueAt } from '../app.mjs'
import { announce } from '../processes.mjs'
import { mutators, queries, schema } from '../zero-app.mjs'

const PORT = 4848
const { postgres, dir, rows } = JSON.parse(process.argv[2])
const pool = new pg.Pool({ connectionString: postgres })
await pool.query(`CREATE TABLE issue (
  id text PRIMARY KEY, title text, status text, priority integer, assignee text, labels jsonb, modified integer)`)
const issues = JSON.stringify(Array.from({ length: rows }, (_, n) => issueAt(n)))
await pool.query('INSERT INTO issue SELECT * FROM json_populate_recordset(NULL::issue, $1)', [issues])

const dbProvider = zeroNodePg(schema, pool)
const query = (name, args) => mustGetQuery(queries, name).fn({ args })
const mutate = (transact) => transact((tx, name, args) => mustGetMutator(mutators, name).fn({ tx, args }))
async function answer(request) {
  const common = { request, userID: null, logLevel: 'error' }
  return Response.json(
    await (request.url.includes('/mutate')
      ? handleMutateRequest({ ...common, dbProvider, handler: mutate })
      : handleQueryRequest({ ...common, schema, handler: query })),
  )
}
const api = serve({ fetch: answer, hostname: '127.0.0.1', port: 0 })
await once(api, 'listening')

const cache = spawn(process.execPath, [join(import.meta.dirname, '../node_modules/.bin/zero-cache')], {
  detached: true,
  stdio: ['ignore', 'inherit', 'inherit'],
  env: {
    ...process.env,
    ZERO_ENABLE_TELEMETRY: 'false',
    ZERO_PORT: PORT,
    ZERO_LOG_LEVEL: 'error',
    ZERO_ADMIN_PASSWORD: crypto.randomUUID(),
    ZERO_UPSTREAM_DB: postgres,
    ZERO_REPLICA_FILE: join(dir, 'replica.db'),
    ZERO_MUTATE_URL: `http://127.0.0.1:${api.address().port}/mutate`,
    ZERO_QUERY_URL: `http://127.0.0.1:${api.address().port}/query`,
  },
})
// It has workers of its own, in its process group.
process.on('exit', () => cache.exitCode === null && process.kill(-cache.pid, 'SIGKILL'))
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1))
while (!(await fetch(`http://127.0.0.1:${PORT}`).catch(() => {}))?.ok) {
  if (cache.exitCode !== null) throw new Error('zero-cache did not start.')
  await sleep(200)
}
announce(PORT)
