import { readFile } from 'node:fs/promises'
import { extname, join, sep } from 'node:path'

export const SCHEME = 'app'

/** IndexedDB belongs to an origin. This one stays the same wherever an update puts the files. */
export const ORIGIN = `${SCHEME}://checklist`

const CSP = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  `connect-src ${new URL(STREAM_URL).origin}`,
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
].join('; ')

const CONTENT_TYPES: Record<string, string> = {
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript',
  '.css': 'text/css',
}

export async function serveRenderer(directory: string, request: Request): Promise<Response> {
  const file = join(directory, new URL(request.url).pathname)
  const contentType = CONTENT_TYPES[extname(file)]
  const body = file.startsWith(directory + sep) && (await readFile(file, 'utf8').catch(() => undefined))
  if (!contentType || typeof body !== 'string') return new Response('Not found', { status: 404 })
  return new Response(body, { headers: { 'content-type': contentType, 'content-security-policy': CSP } })
}
