import type { RequestListener } from 'node:http'
import { pathOf, staticFiles } from '../../shared/site'
import { STREAM_PATH } from '../src/schema'

/** Serves the built app, and the sync handler on the same origin. */
export function boardRoutes(buildDir: string, sync: RequestListener): RequestListener {
  const files = staticFiles(buildDir)
  return (request, response) => (pathOf(request) === STREAM_PATH ? sync : files)(request, response)
}
