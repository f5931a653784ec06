import { randomUUID } from 'node:crypto'
import { text } from 'node:stream/consumers'
import { DurableStreamTestServer } from '@durable-streams/server'
import { onCleanup } from './cleanup.mjs'
import { sendRequest } from './http.mjs'
import { tempDir } from './temp-dir.mjs'
import { until } from './wait.mjs'

/** The real server on a loopback port. Other options, such as `longPollTimeout`, are passed to it. */
export async function startServer({ disk = false, ...options } = {}) {
  const dataDir = disk ? tempDir() : undefined
  let instance
  let running = false

  const server = {
    url: '',
    port: 0,
    get store() {
      return instance.store
    },
    /** Starts it again on the same port, with its streams. */
    async start() {
      if (running) return
      const next = new DurableStreamTestServer({ dataDir, ...options, host: '127.0.0.1', port: server.port })
      if (instance && !next.options.dataDir) next.store = instance.store
      server.url = await next.start()
      server.port = Number(new URL(server.url).port)
      instance = next
      running = true
    },
    async stop() {
      if (!running) return
      running = false
      // Its own stop() would wait for clients to hang up.
      instance.server.closeAllConnections()
      if (instance.options.dataDir) closeInOrder(instance.store)
      await instance.stop()
    },
    async restart() {
      await server.stop()
      await server.start()
    },
    /** A handle on a stream that may not exist yet. */
    stream: (name = randomUUID()) => streamAt(server.url, `/v1/stream/${name}`),
    /** A new stream that holds `events`. */
    async createStream(events = [], name = undefined) {
      const stream = server.stream(name)
      await stream.create()
      if (events.length > 0) await stream.append(events)
      return stream
    },
  }
  await server.start()
  onCleanup(server.stop)
  return server
}

/**
 * The store on disk closes under the appends that are running. Each then stays in the file although it has failed, so two
 * with one `Stream-Seq` both land, which the protocol forbids. It also leaves timers that read the closed database.
 */
function closeInOrder(store) {
  for (const { timeoutId } of store.pendingLongPolls) clearTimeout(timeoutId)
  const close = store.close.bind(store)
  store.close = () => until(() => !store.streamAppendLocks.size).then(close)
}

function streamAt(origin, path) {
  const url = origin + path
  async function call(method, { query = '', headers, body } = {}) {
    const response = await sendRequest(url + query, {
      method,
      headers: { 'content-type': 'application/json', ...headers },
      body,
    })
    const reply = await text(response)
    if (response.statusCode >= 300) throw new Error(`${method} ${path} gave ${response.statusCode}: ${reply}`)
    return { offset: response.headers['stream-next-offset'], reply }
  }
  const offsetOf = async (method, options) => (await call(method, options)).offset
  return {
    url,
    path,
    create: (contentType = 'application/json') =>
      offsetOf('PUT', { headers: { 'content-type': contentType } }),
    /** One atomic append of events, or of arrays of them. Resolves to the new offset. */
    append: (...events) => offsetOf('POST', { body: JSON.stringify(events.flat()) }),
    appendRaw: (body) => offsetOf('POST', { body }),
    read: async (offset = '-1') => JSON.parse((await call('GET', { query: `?offset=${offset}` })).reply),
    tail: () => offsetOf('HEAD'),
    close: () => offsetOf('POST', { headers: { 'stream-closed': 'true' } }),
    delete: () => offsetOf('DELETE'),
  }
}
