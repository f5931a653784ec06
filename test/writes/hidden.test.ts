import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { faults, isAppend, isLive, sleep, until } from '../support'
import { insert, put, stateOfWrite, todo, worldsOnOneServer } from './world'

// A stand-in for the page, so that the clock can be moved. browser.test.ts hides a real one.
const world = worldsOnOneServer()
beforeEach(() => {
  vi.stubGlobal('document', Object.assign(new EventTarget(), { visibilityState: 'visible' }))
})
afterEach(() => {
  vi.useRealTimers()
  vi.unstubAllGlobals()
})

function setVisibility(visibilityState) {
  Object.assign(document, { visibilityState }).dispatchEvent(new Event('visibilitychange'))
}

test('a hidden page stays connected for an awaitTxId, and no longer', async () => {
  const { db, proxy, stream } = await world()
  const wait = db.utils.awaitTxId('later', 15_000)
  setVisibility('hidden')
  await sleep(100)
  await until(() => proxy.open(isLive).length)
  await stream.append(put(todo('a'), 'later'))
  await wait
  await until(() => !proxy.open().length)
  expect(db.status.connection).toBe('paused')
})

test('a write made while hidden connects, catches up, and lets go again', async () => {
  const { db, todos, proxy, stream } = await world()
  setVisibility('hidden')
  await stream.append(put(todo('peer')))
  await insert(db, 'a').confirmed
  await until(() => !proxy.open().length)
  expect([todos.size, db.status.connection]).toEqual([2, 'paused'])
})

test('a stuck write holds the connection for 30 s, stays queued, and goes when the page is shown', async () => {
  const { db, proxy, writtenKeys } = await world({ timeouts: { sendMs: 120_000 } })
  const stuck = proxy.once(isAppend, faults.hang())
  const write = insert(db, 'a')
  await until(() => stuck.hits && proxy.open(isLive).length)
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date'], shouldAdvanceTime: true })
  setVisibility('hidden')
  vi.advanceTimersByTime(29_000)
  expect(db.status.connection).toBe('live')
  vi.advanceTimersByTime(2000)
  await until(() => !proxy.open().length)
  expect([db.status.connection, stateOfWrite(db, write)]).toEqual(['paused', 'queued'])
  setVisibility('visible')
  await write.confirmed
  expect(await writtenKeys()).toEqual(['a'])
})

test('a clock that is set back does not keep a hidden page connected', async () => {
  const { db } = await world({ pauseWhenHidden: 100 })
  setVisibility('hidden')
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() - 3_600_000, shouldAdvanceTime: true })
  await expect.poll(() => db.status.connection).toBe('paused')
})
