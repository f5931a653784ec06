import { MaterializedState } from 'streamdb'
import { expect, test, vi } from 'vitest'
import { openScores } from '../../examples/producers/anycable'
import { onCleanup, rowsByKey, until } from '../support'
import { change, closeLater } from './recipe'
import { startStandIn } from './stand-in'

const score = (id, points) => change('upsert', 'score', id, { id, points })
vi.spyOn(console, 'warn').mockImplementation(() => {})

async function start({ marks = true, quiet = false } = {}) {
  const table = new MaterializedState()
  const snapshot = vi.fn(() => {
    if (marks) cable.append({ headers: { control: 'marker' } })
    const events = [...table.getType('score').values()].map(({ id, points }) => score(id, points))
    return [200, { offset: cable.tail(), events }]
  })
  const cable = await startStandIn({
    path: '/ds/scores',
    offsetAt: (position) => `${position}::e`,
    allows: (_query, headers) => headers['x-signed'] === 'signed-name',
    kept: 100,
    quietOffset: '0',
    api: snapshot,
  })
  function broadcast(...events) {
    table.applyBatch(events)
    cable.append(...events)
  }
  broadcast(score('a', 1), score('b', 1))
  if (quiet) cable.expire()
  const open = () => closeLater(openScores(cable.url, 'signed-name'))
  const db = open()
  if (marks) await db.preload()
  return { cable, broadcast, snapshot, open, db }
}

test('offsets that do not sort are followed, saved and resumed', async () => {
  const { cable, broadcast, snapshot, open, db } = await start()
  for (let points = 4; points <= 11; points++) {
    broadcast(score('a', points))
    await until(() => db.offset === `${points}::e`)
  }
  await db.close()
  broadcast(score('a', 12))
  cable.reads.length = 0
  const again = open()
  await again.sync()
  expect([cable.reads[0].offset, again.collections.scores.get('a').points]).toEqual(['11::e', 12])
  expect(snapshot).toHaveBeenCalledTimes(1)
})

test('a return after history has expired loads the snapshot, and shows the old rows until then', async () => {
  const { broadcast, snapshot, open, db } = await start()
  await db.close()
  broadcast(change('delete', 'score', 'b'), ...Array.from({ length: 150 }, (_, n) => score('a', n)))
  const again = open()
  const shown = []
  const { scores } = again.collections
  scores.subscribeChanges(
    (changes) => changes.length && shown.push(scores.toArray.map(({ points }) => points)),
  )
  await again.sync()
  expect(shown).toEqual([[1, 1], [149]])
  broadcast(score('c', 5))
  await until(() => scores.has('c'))
  expect(snapshot).toHaveBeenCalledTimes(2)
})

test('it stays on SSE however long that is silent, and through a shutdown', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date'], shouldAdvanceTime: true })
  onCleanup(() => vi.useRealTimers())
  const { cable, broadcast, snapshot, db } = await start()
  const listens = () => cable.reads.filter(({ mode }) => mode).length
  for (let round = 1; round <= 3; round++) {
    await until(() => listens() === round)
    await vi.advanceTimersByTimeAsync(76_000)
  }
  await until(() => listens() === 4)
  await vi.advanceTimersByTimeAsync(20_000)
  cable.endLive()
  broadcast(score('a', 2))
  await until(() => db.collections.scores.get('a').points === 2)
  expect(db.status).toMatchObject({ connection: 'live', transport: 'sse' })
  expect(cable.reads.filter(({ mode }) => mode === 'long-poll')).toEqual([])
  expect(snapshot).toHaveBeenCalledTimes(1)
})

test('a client that joined a quiet stream misses no event while it is away', async () => {
  const { cable, broadcast, db } = await start({ quiet: true })
  db.pause()
  broadcast(score('missed', 1))
  cable.expire()
  db.resume()
  await db.sync()
  expect(Object.keys(rowsByKey(db.collections.scores))).toEqual(['a', 'b', 'missed'])
})

test('an endpoint that sends no marker is named as the fault', async () => {
  const { db } = await start({ marks: false, quiet: true })
  db.subscribeStatus(() => {})
  await until(() => db.status.error)
  expect(db.status).toMatchObject({ ready: false, error: { message: expect.stringContaining('marker') } })
})

test('it is read-only: an appended write is refused and rolled back', async () => {
  const { db } = await start()
  const write = db.write((tx) => tx.scores.delete('a'))
  await expect(write.confirmed).rejects.toMatchObject({ code: 'refused', status: 405 })
  expect(Object.keys(rowsByKey(db.collections.scores))).toEqual(['a', 'b'])
})
