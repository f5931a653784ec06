// Between Node's HTTP server and a function from `Request` to `Response`. The types are as much of Node's as is used.
import { ignore } from '../support/async'

export interface NodeRequest extends AsyncIterable<Uint8Array> {
  url?: string
  /** The URL before Vite's middleware took its `base` off. */
  originalUrl?: string
  method?: string
  headers: Record<string, string | string[] | undefined>
  socket: object
}

export interface NodeResponse {
  readonly destroyed: boolean
  writeHead(status: number, headers: Record<string, string>): unknown
  flushHeaders(): void
  write(bytes: Uint8Array, written: () => void): boolean
  end(): unknown
  destroy(): unknown
  once(event: 'close', listener: () => void): unknown
}

function toRequest(incoming: NodeRequest, signal: AbortSignal): Request {
  const { method = 'GET', url = '/', originalUrl = url } = incoming
  const headers = new Headers()
  for (const [name, value = []] of Object.entries(incoming.headers)) {
    // HTTP/2 has pseudo-headers, such as `:path`.
    if (!name.startsWith(':')) for (const each of [value].flat()) headers.append(name, each)
  }
  const host = String(incoming.headers[':authority'] ?? incoming.headers.host ?? 'localhost')
  const origin = `${'encrypted' in incoming.socket ? 'https' : 'http'}://${host}`
  const body = method === 'GET' || method === 'HEAD' ? undefined : incoming
  // Node takes any async iterable as a body.
  return new Request(origin + originalUrl, { method, headers, signal, body, duplex: 'half' } as RequestInit)
}

export async function answer(
  incoming: NodeRequest,
  outgoing: NodeResponse,
  handle: (request: Request) => Promise<Response>,
): Promise<void> {
  const left = new AbortController()
  const closed = new Promise<void>((resolve) => outgoing.once('close', resolve))
  void closed.then(() => left.abort())
  if (outgoing.destroyed) return
  const { status, headers, body } = await handle(toRequest(incoming, left.signal))
  outgoing.writeHead(status, Object.fromEntries(headers))
  if (!body) return void outgoing.end()
  outgoing.flushHeaders()
  const write = (bytes: Uint8Array): Promise<void> =>
    new Promise((resolve) => outgoing.write(bytes, () => resolve()))
  const sink = new WritableStream({
    write,
    close: () => void outgoing.end(),
    abort: () => void outgoing.destroy(),
  })
  await body.pipeTo(sink, { signal: left.signal }).catch(ignore)
}
