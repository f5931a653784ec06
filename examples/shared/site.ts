import { once } from 'node:events'
import { createServer, request } from 'node:http'
import type { IncomingMessage, RequestListener, Server, ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import sirv from 'sirv'

export const LOOPBACK = '127.0.0.1'

export interface Site {
  url: string
  port: number
  /** Until this is called, every request gets a 503. */
  serve(handler: RequestListener): void
  stop(): Promise<void>
}

/** Listens on loopback, on `preferredPort` or the next free port above it. */
export async function openSite(preferredPort: number): Promise<Site> {
  let handle: RequestListener = (_, response) => reply(response, 503, 'Starting. Reload in a moment.')
  const server = createServer((incoming, response) => handle(incoming, response))
  const port = await listen(server, preferredPort)
  return {
    url: `http://${LOOPBACK}:${port}`,
    port,
    serve: (handler) => void (handle = handler),
    stop: () =>
      new Promise((resolve) => {
        server.close(() => resolve())
        server.closeAllConnections() // A live read would hold the server open.
      }),
  }
}

async function listen(server: Server, port: number): Promise<number> {
  try {
    await once(server.listen(port, LOOPBACK), 'listening')
    return (server.address() as AddressInfo).port
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EADDRINUSE') throw error
    return listen(server, port + 1)
  }
}

export function reply(response: ServerResponse, status: number, text: string): void {
  response.writeHead(status, { 'content-type': 'text/plain; charset=utf-8' }).end(text)
}

/** Serves a Vite build. `dev` looks files up per request, so a new build needs no restart. */
export function staticFiles(directory: string): RequestListener {
  return sirv(directory, { dev: true, etag: true })
}

export function pathOf(incoming: IncomingMessage): string {
  return (incoming.url ?? '').replace(/\?.*/s, '')
}

/**
 * Passes a request on to one stream, unbuffered, and hangs up on either side when the other does.
 * An SSE response, which would otherwise go on, is ended at the time `liveUntil`.
 */
export function forward(
  incoming: IncomingMessage,
  response: ServerResponse,
  streamUrl: string,
  liveUntil?: number,
): void {
  const query = (incoming.url ?? '').slice(pathOf(incoming).length)
  const upstream = request(streamUrl + query, {
    method: incoming.method,
    headers: { ...incoming.headers, connection: 'close' },
  })
  upstream.on('response', (answer) => {
    response.writeHead(answer.statusCode ?? 502, answer.headers).flushHeaders()
    answer.on('error', () => response.destroy()).pipe(response)
    if (liveUntil === undefined || answer.headers['content-type'] !== 'text/event-stream') return
    const timer = setTimeout(() => {
      answer.unpipe(response)
      response.end()
    }, liveUntil - Date.now())
    response.on('close', () => clearTimeout(timer))
  })
  upstream.on('error', () => {
    if (response.headersSent) response.destroy()
    else reply(response, 502, 'The stream server is not answering.')
  })
  response.on('close', () => upstream.destroy())
  incoming.pipe(upstream)
}
