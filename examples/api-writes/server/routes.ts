import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import { z } from 'zod'
import { forward, pathOf, reply, staticFiles } from '../../shared/site'
import { STREAM_PATH, userName } from '../src/schema'
import { HttpError, readBody } from './http'
import { Passes } from './passes'
import { NoteWriter, writeSchema } from './writes'

const SESSION_MS = 24 * 60 * 60 * 1000

export function notesRoutes(buildDir: string, streamUrl: string, tokenMs: number): RequestListener {
  const files = staticFiles(buildDir)
  const sessions = new Passes('session', SESSION_MS)
  const tokens = new Passes('read token', tokenMs)
  const writer = new NoteWriter(streamUrl)

  const api: Record<string, (request: IncomingMessage) => object | Promise<object>> = {
    // Believes any name. A real app checks a password or an identity provider here.
    async 'POST /api/login'(request) {
      const { user } = await readBody(request, z.object({ user: userName }))
      return { user, secret: sessions.issue(user) }
    },
    'POST /api/logout'(request) {
      sessions.revoke(sessions.check(request).secret)
      return {}
    },
    'POST /api/token': (request) => ({ token: tokens.issue(sessions.check(request).user) }),
    async 'POST /api/writes'(request) {
      const { user } = sessions.check(request)
      return { txid: await writer.apply(user, await readBody(request, writeSchema)) }
    },
  }

  function readStream(request: IncomingMessage, response: ServerResponse): void {
    if (request.method !== 'GET' && request.method !== 'HEAD') {
      throw new HttpError(405, 'Browsers only read the stream. Send writes to /api/writes.')
    }
    const { expiresAt } = tokens.check(request)
    forward(request, response, streamUrl, expiresAt)
  }

  async function route(request: IncomingMessage, response: ServerResponse): Promise<void> {
    if (pathOf(request) === STREAM_PATH) return readStream(request, response)
    const endpoint = api[`${request.method} ${pathOf(request)}`]
    if (!endpoint) return files(request, response)
    const body = JSON.stringify(await endpoint(request))
    response.writeHead(200, { 'content-type': 'application/json' }).end(body)
  }

  return (request, response) => {
    route(request, response).catch((error: unknown) => {
      if (error instanceof HttpError) return reply(response, error.status, error.message)
      console.error(error)
      reply(response, 503, 'The server could not do that just now.')
    })
  }
}
