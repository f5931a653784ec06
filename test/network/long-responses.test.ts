import { createStateSchema } from 'streamdb'
import { memoryStorage } from 'streamdb/testing'
import { expect, test } from 'vitest'
import { faults } from '../support'
import { codesOf, isFrom, note, setUp } from './harness'

const COUNT = 30_000
const state = createStateSchema({ notes: { type: 'note', primaryKey: 'id', syncMode: 'lazy' } })
const events = Array.from({ length: COUNT }, (_, index) => note(`n${index}`))
const nearItsEnd = () => faults.cutBody(JSON.stringify(events).length - 100)

async function expectEachInItsPlace(db) {
  const places = [0, 24_000, COUNT - 1]
  await db.collections.notes.utils.load(places.map((place) => `n${place}`))
  expect(
    places.map(
      (place) =>
        db
          .inspect()
          .rows('notes')
          .find(({ id }) => id === `n${place}`)?._seq,
    ),
  ).toEqual(places)
}

test('a long response that breaks after a part was stored is read again, with no event counted twice', async () => {
  const { open, proxy, stream } = await setUp(events)
  proxy.once(isFrom('-1'), nearItsEnd())
  const db = open({ state, storage: memoryStorage(stream.path) })
  await db.preload()
  await expectEachInItsPlace(db)
  expect([db.status.progress.events, codesOf(db)]).toEqual([COUNT, ['network']])

  proxy.once(isFrom('-1'), nearItsEnd())
  await db.resync()
  await expectEachInItsPlace(db)
  expect(proxy.requests.filter(isFrom('-1'))).toHaveLength(4)
})
