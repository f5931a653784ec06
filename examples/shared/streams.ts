import { mkdir } from 'node:fs/promises'
import { DurableStreamTestServer } from '@durable-streams/server'
import type { ChangeEvent } from 'streamdb/schema'
import { LOOPBACK } from './site'

/** Starts the reference Durable Streams server on a free port, with its data in `dataDir`. */
export async function startStreamServer(dataDir: string): Promise<DurableStreamTestServer> {
  await mkdir(dataDir, { recursive: true })
  const server = new DurableStreamTestServer({ host: LOOPBACK, port: 0, dataDir })
  await server.start()
  return server
}

/** Creates a JSON stream that starts with `events`. A stream that exists is left as it is. */
export async function ensureStream(url: string, events: ChangeEvent[] = []): Promise<void> {
  if ((await fetch(url, { method: 'HEAD' })).ok) return
  const response = await fetch(url, {
    method: 'PUT',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(events),
  })
  if (!response.ok) throw new Error(`Could not create ${url}: ${response.status} ${await response.text()}`)
}
