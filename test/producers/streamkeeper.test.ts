import { expect, test, vi } from 'vitest'
import { openNotes } from '../../examples/producers/streamkeeper'
import { until } from '../support'
import { change, closeLater } from './recipe'
import { startStandIn } from './stand-in'

const note = (n) => change('insert', 'note', `n${n}`, { id: `n${n}`, text: 'hello' })
const offsetAt = (position) => position.toString(16).padStart(16, '0')

test('its hex offsets are saved and resumed', async () => {
  const keeper = await startStandIn({ path: '/notes', offsetAt })
  const db = closeLater(openNotes(`${keeper.url}/notes`))
  await db.preload()
  for (let count = 1; count <= 30; count++) {
    keeper.append(note(count))
    await until(() => db.collections.notes.size === count)
  }
  await db.close()

  keeper.append(note(31))
  await keeper.stop()
  const again = closeLater(openNotes(`${keeper.url}/notes`))
  await again.preload()
  expect([again.offset, again.collections.notes.size]).toEqual(['000000000000001e', 30])
  keeper.reads.length = 0
  await keeper.start()
  await again.sync()
  expect([keeper.reads[0].offset, again.collections.notes.size]).toEqual(['000000000000001e', 31])
})

test('writes are confirmed though it ignores Producer-*, and the risk is told once', async () => {
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => {})
  const keeper = await startStandIn({ path: '/notes', offsetAt, takesAppends: true })
  const db = closeLater(openNotes(`${keeper.url}/notes`))
  await db.preload()
  for (const ids of [['a', 'b'], ['c'], ['d']]) {
    await db.write((tx) => ids.forEach((id) => tx.notes.insert({ id, text: id }))).confirmed
  }
  await db.sync()
  expect([...db.collections.notes.keys()].sort()).toEqual(['a', 'b', 'c', 'd'])
  expect(warn.mock.calls.map(String)).toEqual([expect.stringContaining('twice')])
})
