import { randomUUID } from 'node:crypto'
import { getRequestListener } from '@hono/node-server'
import { MaterializedState } from 'streamdb/schema'
import { createSyncHandler } from 'streamdb/server'
import { onCleanup, openDB, serve, startProxy, startServer } from '../../support'
import { startProcess } from '../../support/process.mjs'
import { authorizeFor, mutators, ownRows, state } from './app.mjs'

export const issue = (id, fields = {}) => ({
  id,
  number: 0,
  title: id,
  author: 'ann',
  votes: 0,
  labels: [],
  ...fields,
})
export const insert = (id, fields?) => state.issues.insert({ value: issue(id, fields) })
export const call = (name, args?, id: string = randomUUID()) => ({ id, name, args })
export const plain = (...events) => ({ id: randomUUID(), events })

/** What a reader of the plain State Protocol makes of the stream. */
export async function rowsOn(stream, type = 'issue') {
  const rows = new MaterializedState()
  rows.applyBatch(await stream.read())
  return Object.fromEntries(rows.getType(type)) as Record<string, any>
}

/** The stream server's own part of a handler's offset. */
export const upstreamOf = (offset) => offset.split('~')[0]

export const timesApplied = async (stream, id) => (await rowsOn(stream, 'counter'))[id]?.last ?? 0

export function pushRequest(
  writes,
  { user = 'ann', id = randomUUID() as string, epoch = 0, seq = 0, ...init }: any = {},
) {
  return new Request(init.url ?? 'http://app.test/sync', {
    method: 'POST',
    body: JSON.stringify({ writes }),
    duplex: 'half',
    ...init,
    headers: {
      'content-type': 'application/json',
      'producer-id': id,
      'producer-epoch': String(epoch),
      'producer-seq': String(seq),
      ...(user && { 'x-user': user }),
      ...init.headers,
    },
  })
}

export const readRequest = (query, { user = 'ann', ...init }: any = {}) =>
  new Request(`http://app.test/sync?${query}`, {
    ...init,
    headers: { ...(user && { 'x-user': user }), ...init.headers },
  })

/** A client of the handler at `url`. */
export const clientOf = (url, user, options = {}, fetch?) =>
  openDB({
    streamOptions: {
      url,
      fetch,
      headers: { 'x-user': user },
      backoffOptions: { initialDelay: 20, maxDelay: 100 },
    },
    state,
    mutators,
    context: { user },
    server: true,
    ...options,
  })

/** A handler of the test app on one stream, in this process. What it reports goes into `errors`. */
export function startHandler(stream, errors, options = {}) {
  const onError = (error) => errors.push(error)
  const handle = createSyncHandler({
    state,
    mutators,
    authorize: authorizeFor(stream),
    allow: ownRows,
    onError,
    ...options,
  })
  onCleanup(handle.close)
  /** Gives the status, with the reply's fields or its text. */
  async function push(writes, init?) {
    const response = await handle(pushRequest(writes, init))
    const { status, headers } = response
    return { status, headers, ...(response.ok ? await response.json() : { text: await response.text() }) }
  }
  /** Serves the handler behind a fault proxy of its own. */
  async function listen() {
    const front = await startProxy(await serve(getRequestListener(handle, { overrideGlobalObjects: false })))
    return { front, client: (user, more?) => clientOf(`${front.url}/sync`, user, more) }
  }
  /** The rows of one type by key, as a snapshot has them. */
  async function rows(type = 'issue'): Promise<Record<string, any>> {
    const { events } = await handle.snapshot(stream)
    return Object.fromEntries(
      events.filter((event) => event.type === type).map(({ key, value }) => [key, value]),
    )
  }
  return { handle, push, listen, rows }
}

/** A stream that handlers reach through the fault proxy `upstream`. */
export async function setUp(events: unknown[] = [], serverOptions = {}) {
  const server = await startServer(serverOptions)
  const stream = await server.createStream(events)
  const upstream = await startProxy(server)
  const url = upstream.urlOf(stream)
  const errors: any[] = []

  const instance = (options = {}) => startHandler(url, errors, options)
  return { server, stream, upstream, url, errors, instance }
}

/** An instance in a process of its own. After `kill()`, `restart()` starts another on the same port. */
export async function startInstance(options, execArgv: string[] = []) {
  let child, port
  async function restart() {
    child = startProcess(new URL('instance.mjs', import.meta.url), { execArgv })
    port = await child.run(({ listen }, options) => listen(options), { ...options, port })
  }
  await restart()
  return {
    url: `http://127.0.0.1:${port}`,
    restart,
    kill: () => child.kill(),
    errors: () => child.run(({ errors }) => errors),
  }
}
