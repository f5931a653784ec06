import { once } from 'node:events'
import { createServer, request } from 'node:http'
import { onCleanup } from './cleanup.mjs'

/** Serves `handler` on a loopback port. `stop` drops every connection, and `start` takes the same port again. */
export async function serve(handler) {
  const server = createServer(handler)
  let port = 0
  async function start() {
    if (server.listening) return
    await once(server.listen(port, '127.0.0.1'), 'listening')
    port = server.address().port
  }
  async function stop() {
    if (!server.listening) return
    const closed = once(server.close(), 'close')
    server.closeAllConnections()
    await closed
  }
  await start()
  onCleanup(stop)
  return { url: `http://127.0.0.1:${port}`, port, start, stop }
}

/** One request on a connection of its own. It avoids `fetch`, which a test or happy-dom may have replaced. */
export function sendRequest(url, { body, ...options } = {}) {
  return new Promise((resolve, reject) => {
    request(url, { ...options, agent: false }, resolve)
      .on('error', reject)
      .end(body)
  })
}
