import { MaterializedState } from 'streamdb'
import { expect, test, vi } from 'vitest'
import { rowsByKey, until } from '../support'
import { change, closeLater, importRecipe } from './recipe'
import { startStandIn } from './stand-in'

const { openScores } = await importRecipe('AnyCable')
const score = (id, points) => change('upsert', 'score', id, { id, points })
vi.spyOn(console, 'warn').mockImplementation(() => {})

async function start() {
  const table = new MaterializedState()
  const snapshot = vi.fn(() => {
    const events = [...table.getType('score').values()].map(({ id, points }) => score(id, points))
    return [200, { offset: cable.tail(), events }]
  })
  const cable = await startStandIn({
    path: '/ds/scores',
    offsetAt: (position) => `${position}::e`,
    allows: (_query, headers) => headers['x-signed'] === 'signed-name',
    kept: 100,
    api: snapshot,
  })
  function broadcast(...events) {
    table.applyBatch(events)
    cable.append(...events)
  }
  broadcast(score('a', 1), score('b', 1))
  const open = () => closeLater(openScores(cable.url, 'signed-name'))
  const db = open()
  await db.preload()
  return { cable, broadcast, snapshot, open, db }
}

test('offsets that do not sort are followed, saved and resumed', async () => {
  const { cable, broadcast, snapshot, open, db } = await start()
  for (let points = 3; points <= 11; points++) {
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

test('a long-poll survives a 204 with no offset, and a 410 from a shutdown', async () => {
  const { cable, broadcast, snapshot, db } = await start()
  // Its SSE is silent while idle, so one that ends with nothing sent is given up.
  await until(() => (cable.endLive(), cable.reads.at(-1).mode === 'long-poll'))
  for (const status of [204, 410]) {
    await until(() => cable.live.size)
    cable.endLive(status)
    broadcast(score('a', status))
    await until(() => db.collections.scores.get('a').points === status)
  }
  expect(snapshot).toHaveBeenCalledTimes(1)
})

test('it is read-only: an appended write is refused and rolled back', async () => {
  const { db } = await start()
  const write = db.write((tx) => tx.scores.delete('a'))
  await expect(write.confirmed).rejects.toMatchObject({ code: 'refused', status: 405 })
  expect(Object.keys(rowsByKey(db.collections.scores))).toEqual(['a', 'b'])
})
