// The handler's side, called as any HTTP client could call it.
import { expect, test, vi } from 'vitest'
import { onLog } from '../server/support/logs'
import { onCleanup, sleep } from '../support'
import { inRoom, presenceRequest } from './support'

async function setUp(options = {}) {
  const log = await onLog('a URL')
  const { handle } = log.instance(options)
  const ask = (...args: Parameters<typeof presenceRequest>) => handle(presenceRequest(...args))
  const peers = async () =>
    (await (await ask('poll', inRoom(), { user: 'watcher' })).json()).peers.map(([, , user, state]) => [
      user,
      state,
    ])
  return { handle, ask, peers, log }
}

function fakeClock() {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date'] })
  onCleanup(() => void vi.useRealTimers())
}

test('it asks authorize, which alone says who a peer is', async () => {
  const { ask, peers } = await setUp()
  expect((await ask('tell', inRoom(1), { user: null })).status).toBe(401)
  expect((await ask('poll', inRoom(1), { user: 'banned' })).status).toBe(403)
  await ask('tell', inRoom(1))
  await ask('tell', { ...inRoom(2), seq: 9, user: 'ann' }, { user: 'bob' })
  expect(await peers()).toEqual([
    ['ann', 1],
    ['bob', 2],
  ])
})

test.each([
  [400, 'shout', inRoom(1), 'tell, poll, live'],
  [400, 'tell', { rooms: 'all' }, 'rooms must be a list'],
  [400, 'tell', { ...inRoom(1), tab: 'x'.repeat(65) }, 'tab'],
  [400, 'tell', { ...inRoom(1), seq: '1' }, 'seq'],
  [400, 'live', { rooms: [{ path: ['', 'issues'] }] }, 'room 0'],
  [400, 'leave', { tab: 1 }, 'tab'],
  [400, 'leave', { seq: null }, 'seq'],
  [413, 'leave', inRoom('p'.repeat(300)), '256 bytes'],
  [413, 'tell', inRoom('€'.repeat(1400)), '4096 bytes'],
  [413, 'tell', inRoom(1, 'k'.repeat(1024)), '1024 bytes'],
  [413, 'live', { rooms: Array(2001).fill({ path: [''] }) }, 'limits.presenceRooms'],
])('a bad request is answered %i, and changes nothing: %#', async (status, kind, statement, message) => {
  const { ask, peers, log } = await setUp()
  const response = await ask(kind, statement)
  expect([response.status, await response.text()]).toEqual([status, expect.stringContaining(message)])
  expect([await peers(), log.errors]).toEqual([[], []])
})

test("a user's rate is bounded over all their tabs, and holds up nobody else", async () => {
  const { ask } = await setUp({ limits: { presenceRate: 10 } })
  fakeClock()
  const statuses: number[] = []
  for (let n = 0; n < 15; n++) statuses.push((await ask('tell', { ...inRoom(n), tab: `tab${n}` })).status)
  expect(statuses).toEqual([...Array(10).fill(204), ...Array(5).fill(429)])
  expect((await ask('tell', inRoom(1), { user: 'bob' })).status).toBe(204)
  vi.advanceTimersByTime(1000)
  expect((await ask('tell', inRoom(1))).status).toBe(204)
})

test('only the rooms that are over the limit are refused', async () => {
  const { ask, peers } = await setUp({ limits: { presenceRooms: 1 } })
  await ask('tell', inRoom(1))
  const response = await ask('tell', { rooms: [...inRoom(2, 'b').rooms, ...inRoom(2).rooms], seq: 2 })
  expect(await response.json()).toEqual({ refused: [[0, expect.stringContaining('limits.presenceRooms')]] })
  expect(await peers()).toEqual([['ann', 2]])
  expect((await ask('tell', { rooms: [...inRoom(3, 'b').rooms, ...inRoom().rooms], seq: 3 })).status).toBe(
    204,
  )
})

test('a request that was overtaken is passed over, also after the tab has left', async () => {
  const { ask, peers } = await setUp()
  await ask('tell', { ...inRoom('new'), seq: 2 })
  await ask('tell', { ...inRoom('old'), seq: 1 })
  expect(await peers()).toEqual([['ann', 'new']])
  await ask('tell', { ...inRoom(), seq: 4 })
  await ask('tell', { ...inRoom('late'), seq: 3 })
  expect(await peers()).toEqual([])
})

test("a leave needs no credentials, but a secret that the tab's peers never see", async () => {
  const { ask, peers } = await setUp()
  await ask('tell', { ...inRoom(1), tab: 'secret' })
  const shown = await (await ask('poll', inRoom(), { user: 'bob' })).text()
  expect(shown).not.toContain('secret')
  const [[, id]] = JSON.parse(shown).peers
  for (const tab of [id, ...id.split('.'), 'tab']) await ask('leave', { tab, seq: 9 }, { user: 'bob' })
  expect(await peers()).toEqual([['ann', 1]])
  expect((await ask('leave', { tab: 'secret', seq: 2 }, { user: null })).status).toBe(204)
  expect(await peers()).toEqual([])
})

test('a leave takes back only what came before it, in whatever order they arrive', async () => {
  const { ask, peers } = await setUp()
  await ask('leave', { seq: 2 })
  await ask('tell', { ...inRoom('overtaken'), seq: 1 })
  expect(await peers()).toEqual([])
  await ask('tell', { ...inRoom('back'), seq: 4 })
  await ask('leave', { seq: 3 })
  expect(await peers()).toEqual([['ann', 'back']])
})

test('the leaves of unknown tabs are bounded, and hold up no peer', async () => {
  const { ask, peers } = await setUp({ limits: { presenceRate: 2 } })
  fakeClock()
  await ask('tell', inRoom(1))
  const statuses: number[] = []
  for (const tab of ['a', 'b', 'c', 'tab'])
    statuses.push((await ask('leave', { tab, seq: 2 }, { user: null })).status)
  expect([statuses, await peers()]).toEqual([[204, 204, 429, 204], []])
})

test('a tab stays while it sends heartbeats, and is gone within 30 s of its last', async () => {
  const { ask, peers } = await setUp()
  fakeClock()
  for (let seq = 1; seq < 10; seq++) {
    await ask('poll', { ...inRoom(1), seq })
    vi.advanceTimersByTime(16_000)
    expect(await peers()).toEqual([['ann', 1]])
  }
  vi.advanceTimersByTime(9000)
  expect(await peers()).toEqual([])
})

test('a tab whose live read breaks is gone within 2 s, unless it has moved on to another', async () => {
  const { ask, peers } = await setUp()
  fakeClock()
  const [first, second] = [await ask('live', inRoom()), await ask('live', { ...inRoom(), seq: 2 })]
  await ask('tell', { ...inRoom(1), seq: 3, read: 2 })
  await first.body.cancel()
  vi.advanceTimersByTime(1500)
  expect(await peers()).toEqual([['ann', 1]])
  await second.body.cancel()
  vi.advanceTimersByTime(1500)
  expect(await peers()).toEqual([])
})

test('a slow reader gets only the latest states, and nothing of a peer that came and went', async () => {
  const { ask } = await setUp({ limits: { presenceRate: 10_000 } })
  const reader = (await ask('live', inRoom(), { user: 'bob' })).body.getReader()
  const next = async () =>
    JSON.parse(new TextDecoder().decode((await reader.read()).value).slice('data:'.length))
  expect(await next()).toMatchObject({ whole: [0], peers: [] })
  for (let seq = 1; seq <= 500; seq++) {
    await ask('tell', { ...inRoom(seq), seq })
    await ask('tell', { ...inRoom(seq % 2 ? 'passing' : undefined), seq }, { user: 'cy' })
    if (seq % 100 === 0) await sleep(60)
  }
  expect(await next()).toEqual({
    at: expect.any(Number),
    peers: [[0, expect.any(String), 'ann', 500]],
    left: [],
  })
})

test('closing the handler ends its live reads', async () => {
  const { ask, handle } = await setUp()
  const text = (await ask('live', inRoom())).text()
  await handle.close()
  expect(await text).toMatch(/^(data:.*\n\n)?$/)
  expect((await ask('tell', inRoom(1))).status).toBe(503)
})
