import { join } from 'node:path'
import { root } from '../../scripts/paths.mjs'
import { serve } from './http.mjs'

const HEAD =
  '<!doctype html><meta charset="utf-8"><title>StreamDB fixture</title><link rel="icon" href="data:,">'
const bundles = new Map()

async function bundle(entry) {
  const { build } = await import('esbuild')
  const { outputFiles } = await build({
    entryPoints: [entry],
    absWorkingDir: root,
    bundle: true,
    write: false,
    format: 'esm',
    target: 'es2022',
    jsx: 'automatic',
    logLevel: 'silent',
  })
  return outputFiles[0].text
}

/**
 * Serves a page that runs `entry`, bundled now against the built package. `/blank` is a page of the
 * same origin with no script, and `insecureUrl` is the same page outside a secure context.
 */
export async function startFixture({ entry = join(import.meta.dirname, 'fixture-globals.mjs') } = {}) {
  if (!bundles.has(entry)) bundles.set(entry, bundle(entry))
  const files = {
    '/': ['text/html', `${HEAD}<div id="root"></div><script type="module" src="/fixture.js"></script>`],
    '/blank': ['text/html', HEAD],
    '/fixture.js': ['text/javascript', await bundles.get(entry)],
  }
  const { url, port } = await serve((request, response) => {
    const file = files[request.url.split('?')[0]]
    if (file) response.writeHead(200, { 'content-type': `${file[0]}; charset=utf-8` }).end(file[1])
    else response.writeHead(404).end()
  })
  return { url, blankUrl: `${url}/blank`, insecureUrl: `http://intranet.test:${port}` }
}
