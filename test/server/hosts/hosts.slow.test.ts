// The built handler on each host that the reference lists.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { build } from 'esbuild'
import { expect, test } from 'vitest'
import { findRuntime } from '../../../scripts/find-runtimes.mjs'
import { findNodeSqlite } from '../../../scripts/find-sqlite.mjs'
import { freePort } from '../../../scripts/nginx.mjs'
import { errorsOf, onCleanup, startServer, tempDir, until } from '../../support'
import { clientOf } from '../support/world'

const onSqlite = (driver, name, listen) => `
  import { ${name} as Database } from '${driver}'
  import { sqliteLog } from 'streamdb/sqlite'
  const handle = open({ log: sqliteLog(new Database('app.db')), effects: { note() {} } })
  ${listen}`

const DURABLE_OBJECT = `
  export class Stream {
    handle = open({ create: true })
    fetch(request) { return this.handle(request) }
  }
  export default { fetch: (request, { STREAMS }) => STREAMS.get(STREAMS.idFromName('one')).fetch(request) }`

const workerdConfig = (port) => `
  using Workerd = import "/workerd/workerd.capnp";
  const config :Workerd.Config = (
    services = [
      (name = "main", worker = (
        modules = [(name = "app.mjs", esModule = embed "app.mjs")],
        compatibilityDate = "2026-12-17",
        durableObjectNamespaces = [(className = "Stream", uniqueKey = "stream")],
        durableObjectStorage = (inMemory = void),
        bindings = [(name = "STREAMS", durableObjectNamespace = "Stream")],
      )),
      (name = "internet", network = (allow = ["local"])),
    ],
    sockets = [(name = "http", address = "127.0.0.1:${port}", http = (), service = "main")],
  );`

const ADDRESS = "{ hostname: '127.0.0.1', port: PORT }"
const HOSTS = {
  Node: {
    command: () => [findNodeSqlite(), '--no-warnings', 'app.mjs'],
    source: onSqlite(
      'node:sqlite',
      'DatabaseSync',
      `import { serve } from '@hono/node-server'; serve({ ...${ADDRESS}, fetch: handle })`,
    ),
  },
  Bun: {
    command: () => [findRuntime('bun'), 'app.mjs'],
    source: onSqlite('bun:sqlite', 'Database', `Bun.serve({ ...${ADDRESS}, fetch: handle })`),
  },
  Deno: {
    command: () => [findRuntime('deno'), 'run', '-q', '--allow-net=127.0.0.1', '-RWE', 'app.mjs'],
    source: onSqlite('node:sqlite', 'DatabaseSync', `Deno.serve(${ADDRESS}, handle)`),
  },
  'a Durable Object': {
    command: () => [findRuntime('workerd'), 'serve', 'config.capnp'],
    source: DURABLE_OBJECT,
  },
}

async function start({ command, source }) {
  const [cwd, port, stream] = [tempDir(), await freePort(), (await startServer()).stream()]
  const contents = `
    import { createSyncHandler } from 'streamdb/server'
    import { authorizeFor, mutators, state } from '../support/app.mjs'
    const PORT = ${port}
    const open = (options) => createSyncHandler({ state, mutators, authorize: authorizeFor('${stream.url}'), ...options })
    ${source}`
  const stdin = { contents, resolveDir: import.meta.dirname }
  const define = { 'process.env.NODE_ENV': '"production"' }
  await build({
    stdin,
    define,
    bundle: true,
    format: 'esm',
    platform: 'node',
    external: ['bun:*'],
    outfile: join(cwd, 'app.mjs'),
  })
  writeFileSync(join(cwd, 'config.capnp'), workerdConfig(port))
  const [program, ...args] = command()
  const env = { ...process.env, DO_NOT_TRACK: '1', DENO_NO_UPDATE_CHECK: '1', DENO_DIR: cwd }
  // npm's launchers start the real program as a child.
  const child = spawn(program, args, { cwd, env, detached: true, stdio: ['ignore', 'ignore', 'inherit'] })
  const exited = once(child, 'exit')
  onCleanup(() => (child.exitCode === null && process.kill(-child.pid!, 'SIGKILL'), exited))
  const url = `http://127.0.0.1:${port}`
  await until(() => fetch(url), { timeoutMs: 60_000 })
  return url
}

test.each(Object.keys(HOSTS))(
  'on %s, overlapping pushes land once, and an idle read stays open',
  { timeout: 180_000 },
  async (name) => {
    const url = await start(HOSTS[name])
    const clients = ['ann', 'bob', 'cy', 'dee'].map((user) => clientOf(url, user))
    await Promise.all(clients.map((db) => db.preload()))
    await Promise.all(
      clients.map(async (db) => {
        for (let n = 0; n < 10; n++) await db.mutate.count('n').confirmed
      }),
    )
    for (const db of clients) await until(() => db.collections.counters.get('n').last === 40)

    const reader = (
      await fetch(`${url}?offset=now&live=sse`, { headers: { 'x-user': 'ann' } })
    ).body!.getReader()
    // The third comment comes after Bun would have dropped a silent connection.
    for (let text = ''; text.split(/^:$/m).length <= 3;) {
      const { done, value } = await reader.read()
      expect(done).toBe(false)
      text += Buffer.from(value!)
    }
    await reader.cancel()
    await clients[0].mutate.count('n').confirmed
    expect([clients.flatMap(errorsOf), clients.map(({ status }) => status.transport)]).toEqual([
      [],
      Array(4).fill('sse'),
    ])
  },
)
