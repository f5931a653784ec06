import { fork } from 'node:child_process'
import { history } from '../workload.mjs'

const EVENTS_PER_APPEND = 5000

export function* inBatches(items, size) {
  let batch = []
  for (const item of items) {
    if (batch.push(item) < size) continue
    yield batch
    batch = []
  }
  if (batch.length > 0) yield batch
}

async function request(method, url, body) {
  const response = await fetch(url, { method, body, headers: { 'content-type': 'application/json' } })
  if (!response.ok) throw new Error(`${method} ${url} gave ${response.status}: ${await response.text()}`)
  await response.body?.pipeTo(new WritableStream())
  return response.headers.get('stream-next-offset')
}

/** Resolves to the stream's offset after these events. */
export const append = (url, events) => request('POST', url, JSON.stringify(events))

/** Starts the server in a process of its own, and fills streams with the workload. */
export async function startStreams({ stockServer }) {
  const server = fork(new URL('server-process.mjs', import.meta.url), stockServer ? ['--stock'] : [], {
    execArgv: ['--max-old-space-size=4096'],
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
  })
  const origin = await new Promise((resolve, reject) => {
    server.once('message', resolve)
    server.once('exit', (code) => reject(new Error(`The stream server exited with code ${code}.`)))
  })
  const shared = new Map()
  let created = 0

  async function create(workload) {
    const url = `${origin}/issues-${++created}`
    await request('PUT', url)
    for (const events of inBatches(history(workload), EVENTS_PER_APPEND)) await append(url, events)
    // Reading it once fills the cache, so the first contestant does not pay for that.
    return { url, offset: await request('GET', `${url}?offset=-1`) }
  }

  return {
    /** A stream that every contestant reads and nobody changes. */
    shared(workload) {
      const key = JSON.stringify(workload)
      if (!shared.has(key)) shared.set(key, create(workload))
      return shared.get(key)
    },
    /** A stream that lasts for one measurement, which may append to it. */
    async temporary(workload, work) {
      const stream = await create(workload)
      try {
        return await work(stream)
      } finally {
        await request('DELETE', stream.url)
      }
    },
    stop: () => server.kill(),
  }
}
