import { serve } from '@hono/node-server'
import { createSyncHandler } from '../../dist/src/server/index.js'
import { mutators, state } from './app.mjs'

// As the stream server allows, so that a page makes the same preflights to both.
const CORS = {
  'access-control-allow-origin': '*',
  'access-control-allow-headers': 'content-type, producer-id, producer-epoch, producer-seq',
}

const [stream] = process.argv.slice(2)
const handle = createSyncHandler({
  state,
  mutators,
  authorize: (request) => ({ stream, user: new URL(request.url).pathname }),
  allow: () => true,
})

async function fetch(request) {
  const response = request.method === 'OPTIONS' ? new Response(null, { status: 204 }) : await handle(request)
  for (const [name, value] of Object.entries(CORS)) response.headers.set(name, value)
  return response
}

// A handler that is serving users has its stream in memory.
await handle.snapshot(stream)
process.on('disconnect', () => process.exit())
serve({ fetch, hostname: '127.0.0.1', port: 0 }, ({ port }) => process.send(`http://127.0.0.1:${port}`))
