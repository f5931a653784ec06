import { once } from 'node:events'
import { createServer } from 'node:http'
import { bundle } from './bundle.mjs'

// Cross-origin isolation takes performance.now() from steps of 100 µs to 5 µs.
const ISOLATION = {
  'cross-origin-opener-policy': 'same-origin',
  'cross-origin-embedder-policy': 'require-corp',
}

/** Serves an empty page, and each contestant's bundle once it has been asked for. */
export async function startSite({ minify }) {
  const bundles = new Map()
  const server = createServer(({ url }, response) => {
    const script = bundles.get(url)
    response.writeHead(200, { ...ISOLATION, 'content-type': script ? 'text/javascript' : 'text/html' })
    response.end(script?.code ?? '<!doctype html><title>StreamDB benchmark</title><body></body>')
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const origin = `http://127.0.0.1:${server.address().port}`

  return {
    origin,
    async script(contestant) {
      const path = `/${contestant}.js`
      if (!bundles.has(path)) bundles.set(path, await bundle(contestant, { minify }))
      return { url: origin + path, sourceMap: bundles.get(path).sourceMap }
    },
    stop: () => server.close(),
  }
}
