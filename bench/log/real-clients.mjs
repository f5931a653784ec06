// Each library's own clients in this process, with no storage, against its servers on one Postgres.
import { setTimeout as sleep } from 'node:timers/promises'
import { Zero } from '@rocicorp/zero'
import { createStreamDB } from '../../dist/src/index.js'
import { startPostgres } from '../../scripts/postgres.mjs'
import { median } from '../median.mjs'
import { mutators, state } from './app.mjs'
import { inFolder, withServer } from './processes.mjs'
import * as zeroApp from './zero-app.mjs'

export const CLIENTS = 20
const ROWS = 1000
const [WARM_UP_MS, MEASURED_MS] = [4000, 6000]
const LONE_WRITES = 40

async function openStreamDB(port, n) {
  const streamOptions = { url: `http://127.0.0.1:${port}`, headers: { 'x-user': `user-${n}` } }
  const db = createStreamDB({ streamOptions, server: true, state, mutators })
  await db.preload()
  const { issues } = db.collections
  return {
    raise: (id) => db.mutate.raise(id).confirmed,
    priorityOf: (id) => issues.get(id).priority,
    watch: (listener) => issues.subscribeChanges(listener),
    close: () => db.close(),
  }
}

/** Zero's store in memory outlives a client, so each has a new key. */
async function openZero(port) {
  const { schema, mutators, queries } = zeroApp
  const options = { schema, mutators, kvStore: 'mem', storageKey: crypto.randomUUID(), logLevel: 'error' }
  const zero = new Zero({ cacheURL: `http://127.0.0.1:${port}`, ...options })
  const view = zero.materialize(queries.all())
  await new Promise((resolve) => view.addListener((_, result) => result === 'complete' && resolve()))
  return {
    async raise(id) {
      const result = await zero.mutate(mutators.raise(id)).server
      if (result.type !== 'success') throw new Error(`Zero refused a write: ${JSON.stringify(result)}`)
    },
    priorityOf: (id) => view.data.find((issue) => issue.id === id).priority,
    watch: (listener) => view.addListener(listener),
    close: () => zero.close(),
  }
}

/** Every client writes to a row of its own, and awaits each write. Then two of them are left alone. */
async function measure(open, port) {
  const clients = await Promise.all(Array.from({ length: CLIENTS }, (_, n) => open(port, n)))
  const counts = clients.map(() => 0)
  async function writeFor(ms) {
    const [began, before] = [performance.now(), counts.reduce((a, b) => a + b)]
    const keepWriting = async (client, n) => {
      for (; performance.now() - began < ms; counts[n]++) await client.raise(`issue-${n}`)
    }
    await Promise.all(clients.map(keepWriting))
    return ((counts.reduce((a, b) => a + b) - before) * 1000) / (performance.now() - began)
  }
  await writeFor(WARM_UP_MS)
  const perSecond = await writeFor(MEASURED_MS)

  const [writer, reader, ...others] = clients
  await Promise.all(others.map((client) => client.close()))
  let check = () => {}
  reader.watch(() => check())
  const waits = []
  while (waits.length < LONE_WRITES) {
    await sleep(50)
    const wanted = ++counts[0]
    const shown = new Promise(
      (resolve) => (check = () => reader.priorityOf('issue-0') === wanted && resolve()),
    )
    const began = performance.now()
    const confirmed = writer.raise('issue-0')
    await shown
    waits.push(performance.now() - began)
    await confirmed
  }
  if (counts.some((count, n) => reader.priorityOf(`issue-${n}`) !== count)) {
    throw new Error('The writes were not each applied once.')
  }
  await Promise.all([writer.close(), reader.close()])
  return [perSecond, median(waits)]
}

export async function realClients() {
  const { url: postgres, remove } = await startPostgres({ settings: { wal_level: 'logical' } })
  try {
    const [ours, oursMs] = await withServer('streamdb', { postgres, rows: ROWS }, ({ port }) =>
      measure(openStreamDB, port),
    )
    const [zero, zeroMs] = await inFolder((dir) =>
      withServer('zero', { postgres, dir, rows: ROWS }, ({ port }) => measure(openZero, port)),
    )
    return { ours, zero, oursMs, zeroMs }
  } finally {
    await remove()
  }
}
