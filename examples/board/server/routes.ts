import type { RequestListener } from 'node:http'
import { forward, pathOf, reply, staticFiles } from '../../shared/site'
import { REFUSE_HEADER, STREAM_PATH } from '../src/schema'

/** Serves the built app, and the stream on the same origin. */
export function boardRoutes(buildDir: string, streamUrl: string): RequestListener {
  const files = staticFiles(buildDir)
  return (request, response) => {
    if (pathOf(request) !== STREAM_PATH) return files(request, response)
    if (request.method === 'POST' && request.headers[REFUSE_HEADER] === 'true') {
      return reply(response, 422, 'Turn off "Refuse my writes", then retry.')
    }
    forward(request, response, streamUrl)
  }
}
