import fc from 'fast-check'
import { memoryStorage } from 'streamdb/testing'
import { expect, test } from 'vitest'
import { faults, isAppend, isLive, plainRows, sleep } from '../support'
import { drained, todo, worldsOnOneServer } from './world'

const world = worldsOnOneServer()
const APPEND_FAULTS = [
  faults.dropReply(),
  faults.reset(),
  faults.respond(503),
  faults.respond(200),
  faults.delay(15),
]

const STEPS = {
  lose: ({ proxy }, number) => proxy.once(isAppend, APPEND_FAULTS[number % APPEND_FAULTS.length]),
  cut: ({ proxy }) => proxy.resetOpen(),
  deafen: ({ proxy }) => proxy.silenceOpen(isLive),
  forget: ({ server, stream }) => server.store.get(stream.path).producers?.clear(),
  wait: (_, number) => sleep(number),
  pause: ({ db }) => [db.pause(), db.resume()],
  async reload(scene) {
    await scene.db.close()
    scene.db = scene.open()
    await scene.db.preload()
  },
  count({ db, ids }) {
    ids.push(db.write((tx) => tx.todos.update('a', (row) => void (row.text += 'x'))).id)
    return sleep(0)
  },
}
const step = fc.tuple(fc.constantFrom(...Object.keys(STEPS), 'count', 'count', 'wait'), fc.nat(19))

test.each([1, 2, 3, 4, 5, 6])(
  'under mixed faults, each write lands once and in order: seed %i',
  async (seed) => {
    const scene = { ...(await world({ rows: [todo('a', { text: '' })], storage: memoryStorage() })), ids: [] }
    for (const [name, number] of fc.sample(step, { seed, numRuns: 120, unbiased: true })) {
      await STEPS[name](scene, number)
      expect(scene.db.collections.todos.get('a').text).toHaveLength(scene.ids.length)
    }
    scene.proxy.resetOpen()
    await drained(scene.db)
    const landed = (await scene.written()).map(({ headers, value }) => [headers.txid, value.text.length])
    expect(landed).toEqual(scene.ids.map((id, index) => [id, index + 1]))
    expect(plainRows(scene.db.collections.todos)).toEqual([todo('a', { text: 'x'.repeat(scene.ids.length) })])
  },
)
