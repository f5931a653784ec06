import { join } from 'node:path'
import { beforeAll, expect, test } from 'vitest'
import { findBetterSqlite } from '../../scripts/find-sqlite.mjs'
import { startNginx } from '../../scripts/nginx.mjs'
import { isAppend, isLive, isRead, onCleanup, plainRows, tempDir, until } from '../support'
import { clientOf, insert, rowsOn, setUp, startInstance } from './support/world'

beforeAll(() => void findBetterSqlite(), 600_000)

/** Two instances behind nginx, with one SQLite file for their checkpoints. */
async function deploy() {
  const world = await setUp([insert('first')])
  const file = join(tempDir(), 'checkpoints.db')
  const instances = await Promise.all(['0', '1'].map(() => startInstance({ stream: world.url, file })))
  const nginx = await startNginx(
    'balancing',
    instances.map(({ url }) => url),
  )
  onCleanup(nginx.stop)
  const client = (user, asked: string[] = []) =>
    clientOf(`${nginx.url}/sync`, user, {}, (url, init) => (asked.push(url), fetch(url, init)))
  return { ...world, instances, client }
}

test('behind nginx, each write is applied once while instances are killed at every step of a push', async () => {
  const { instances, client, upstream, stream } = await deploy()
  const clients = ['ann', 'bob', 'cy', 'dee'].map((user) => client(user))
  await Promise.all(clients.map((db) => db.preload()))
  const ids: string[] = []
  async function everyoneWrites() {
    const writes = clients.flatMap((db) =>
      [1, 2].map(() => {
        const id = `${ids.length}`
        ids.push(id)
        return db.mutate.open({ id, title: id })
      }),
    )
    await Promise.all(writes.map(({ confirmed }) => confirmed))
  }
  await everyoneWrites()
  const isCatchUp = (request) =>
    isRead(request) && /^\d{16}$/.test(request.query.cursor) && !request.query.live
  const carriesWrites = (request) => isAppend(request) && request.body.includes('"issue"')
  const killAll = async () => {
    await Promise.all(instances.map(({ kill }) => kill()))
    restarts.push(...instances.map(({ restart }) => restart()))
  }
  const restarts: Promise<void>[] = []
  const steps = [
    [isCatchUp, async (_, next) => (await killAll(), next())],
    // The append has left a process that is dead by now, and races the retry.
    [
      carriesWrites,
      async (request, next) => {
        await killAll()
        await Promise.all(restarts)
        return next({ ...request, signal: undefined })
      },
    ],
    [
      carriesWrites,
      async (_, next) => {
        const reply = await next()
        await killAll()
        return reply
      },
    ],
  ]
  for (const [match, fault] of steps) {
    const rule = upstream.once(match, fault)
    await everyoneWrites()
    await Promise.all(restarts)
    expect(rule.hits).toBe(1)
  }

  const inserts = (await stream.read()).filter(({ type, key }) => type === 'issue' && key !== 'first')
  expect(inserts.map(({ key }) => key).sort()).toEqual([...ids].sort())
  expect(inserts.map(({ value }) => value.number)).toEqual(ids.map((_, index) => index + 1))
  const rows = await rowsOn(stream)
  for (const db of clients) {
    await db.sync()
    expect(Object.fromEntries(plainRows(db.collections.issues).map((row) => [row.id, row]))).toEqual(rows)
    expect(db.outbox.size).toBe(0)
  }
  // Each instance may have read the history once, before there was a checkpoint.
  expect(upstream.requests.filter(({ query }) => query.offset === '-1').length).toBeLessThanOrEqual(2)
}, 120_000)

test('behind nginx that buffers and compresses, SSE delivers, and a client that leaves frees its read', async () => {
  const { client, upstream, stream } = await deploy()
  const asked: string[] = []
  const db = client('ann', asked)
  await db.preload()
  await until(() => upstream.open(isLive).length)
  await stream.append(insert('live'))
  await until(() => db.collections.issues.has('live'))
  expect([db.status.transport, asked.filter((url) => url.includes('live=sse')).length]).toEqual(['sse', 1])
  await db.close()
  await until(() => !upstream.open().length)
})
