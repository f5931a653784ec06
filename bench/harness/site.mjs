import { once } from 'node:events'
import { readdirSync, readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { bundle } from './bundle.mjs'
import { SQLITE } from './paths.mjs'

// Cross-origin isolation takes performance.now() from steps of 100 µs to 5 µs.
const ISOLATION = {
  'cross-origin-opener-policy': 'same-origin',
  'cross-origin-embedder-policy': 'require-corp',
}

/** Serves an empty page, and each contestant's bundle once it has been asked for. */
export async function startSite({ minify }) {
  // TanStack's SQLite worker is a file of its own, with the WebAssembly inside it.
  const assets = join(SQLITE, 'node_modules/@tanstack/browser-db-sqlite-persistence/dist/assets')
  const bundles = new Map(
    readdirSync(assets).map((name) => [`/assets/${name}`, { code: readFileSync(join(assets, name)) }]),
  )
  const server = createServer(({ url }, response) => {
    const script = bundles.get(url)
    response.writeHead(200, { ...ISOLATION, 'content-type': script ? 'text/javascript' : 'text/html' })
    response.end(script?.code ?? '<!doctype html><title>StreamDB benchmark</title><body></body>')
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const origin = `http://127.0.0.1:${server.address().port}`

  return {
    origin,
    async script(contestant, isReleased) {
      const name = `${isReleased ? 'released-' : ''}${contestant}`
      if (!bundles.has(`/${name}.js`))
        for (const script of await bundle(contestant, { name, minify, isReleased }))
          bundles.set(`/${script.file}`, script)
      return {
        url: `${origin}/${name}.js`,
        sourceMapOf: (url) => bundles.get(url.replace(origin, ''))?.sourceMap,
      }
    },
    stop: () => server.close(),
  }
}
