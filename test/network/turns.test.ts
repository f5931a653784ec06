// The timing of turns, on a clock that the test moves. many-streams.test.ts has them in a real browser.
import { createTestStream } from 'streamdb/testing'
import { beforeEach, expect, test, vi } from 'vitest'
import { onCleanup, openDB, until } from '../support'
import { keysOf, note, state } from './harness'

const ORIGIN = 'http://streams.test'

beforeEach(() => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date'] })
  vi.stubGlobal('location', { href: `${ORIGIN}/` })
  onCleanup(() => void vi.useRealTimers().unstubAllGlobals())
})

async function open(name, { origin = ORIGIN, headMs = 0, ...options } = {}) {
  const stream = createTestStream()
  const { url, fetch } = stream.streamOptions
  const requests = []
  const streamOptions = {
    url: `${origin}/${name}`,
    async fetch(asked, init) {
      requests.push(asked)
      if (init.method === 'HEAD' && headMs) await new Promise((resolve) => setTimeout(resolve, headMs))
      return fetch(url + new URL(asked).search, init)
    },
  }
  const db = openDB({ state, streamOptions, ...options })
  await db.preload()
  await vi.advanceTimersByTimeAsync(1)
  return { stream, db, requests }
}

async function openMany(count, options) {
  const all = []
  for (let index = 0; index < count; index++) all.push(await open(index, options))
  return all
}

test('each of 50 streams sees a change within four seconds, whenever it comes', async () => {
  const all = await openMany(50)
  for (let round = 1; round <= 5; round++) {
    await vi.advanceTimersByTimeAsync(700 * round)
    for (const { stream } of all) stream.append(note(`n${round}`))
    await vi.advanceTimersByTimeAsync(4000)
    await until(() => all.every(({ db }) => keysOf(db).length === round))
  }
})

test('a turn that brings nothing costs one request with a new URL, and tells the app nothing', async () => {
  const onBatch = vi.fn()
  const { db, requests } = (await openMany(5, { onBatch }))[4]
  const { status } = db
  onBatch.mockClear()
  await vi.advanceTimersByTimeAsync(30_000)
  expect(requests.length).toBeGreaterThan(7)
  expect(requests.length).toBeLessThanOrEqual(11)
  expect(new Set(requests).size).toBe(requests.length)
  expect(status.takingTurns).toBe(true)
  expect(db.status).toBe(status)
  expect(onBatch).not.toHaveBeenCalled()
})

test('writes to more streams than there are live reads are confirmed with no wait for a turn', async () => {
  const all = await openMany(10)
  for (const { db } of all) db.write((tx) => tx.notes.insert({ id: 'mine', text: '' }))
  await vi.advanceTimersByTimeAsync(500)
  await until(() => all.every(({ db }) => !db.status.pendingWrites))
})

test.each([
  ['closed', ({ db }) => db.close()],
  ['paused', ({ db }) => db.pause()],
  ['ended', ({ stream }) => stream.close()],
  ['out of reach', ({ stream }) => stream.offline()],
])('a stream that is %s passes its live read on', async (_name, stop) => {
  const all = await openMany(5)
  await stop(all[0])
  await until(() => all[4].db.status.transport === 'sse')
})

test('the live reads of a tab that has crashed are taken over', async () => {
  const { db } = await open('ours')
  const tab = new BroadcastChannel(`streamdb-live:${ORIGIN}`)
  onCleanup(() => tab.close())
  const claims = ['a', 'b', 'c', 'd'].map((id) => ({ id, since: 0, priority: 0 }))
  tab.postMessage({ page: 'other', claims, asks: false })
  await until(() => db.status.takingTurns)
  await vi.advanceTimersByTimeAsync(15_000)
  expect(db.status.takingTurns).toBe(true)
  await vi.advanceTimersByTimeAsync(10_000)
  await until(() => db.status.transport === 'sse')
})

test('awaitTxId does not wait for a turn', async () => {
  const { db, stream } = (await openMany(5))[4]
  const arrived = db.utils.awaitTxId('from-the-api', 1000)
  stream.append({ ...note('b'), headers: { operation: 'insert', txid: 'from-the-api' } })
  await arrived
  expect(keysOf(db)).toEqual(['b'])
})

test.each([
  ['six streams stay live while a probe is answered', 6, 100, 6],
  ['six streams take turns once a probe hangs', 6, 60_000, 4],
  ['ten open responses prove HTTP/2, however slow a probe would be', 10, 60_000, 10],
])('with TLS and an unknown protocol, %s', async (_name, count, headMs, live) => {
  const all = await openMany(count, { origin: 'https://streams.test', headMs })
  await vi.advanceTimersByTimeAsync(10_000)
  expect(all.filter(({ db }) => db.status.transport === 'sse')).toHaveLength(live)
})

test('a page that is denied channels still takes turns', async () => {
  vi.stubGlobal('BroadcastChannel', function () {
    throw new DOMException('The operation is insecure.', 'SecurityError')
  })
  const all = await openMany(5)
  expect(all.map(({ db }) => db.status.transport ?? db.status.takingTurns)).toEqual([
    'sse',
    'sse',
    'sse',
    'sse',
    true,
  ])
})

test('once all are closed, no timer is left', async () => {
  const all = await openMany(8)
  await Promise.all(all.map(({ db }) => db.close()))
  expect(vi.getTimerCount()).toBe(0)
})
