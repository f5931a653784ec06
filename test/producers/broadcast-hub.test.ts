import { expect, test } from 'vitest'
import { openHub, listOf } from '../../examples/producers/broadcast-hub'
import { startServer } from '../support'
import { closeLater } from './recipe'

const payload = (action, id, content, target = '#feed') => ({ version: 1, action, target, content, id })
const script = '<script>alert("x")</script>&amp;'

test('its four actions give a list in the right order, live and after a reload', async () => {
  const stream = await (await startServer()).createStream()
  const db = closeLater(openHub(stream.url))
  const list = listOf(db, '#feed')
  await list.preload()
  const shown = (query) => query.toArray.map(({ html }) => html)

  for (const [message, expected] of [
    [payload('append', 'a', 'A'), ['A']],
    [payload('prepend', 'b', 'B'), ['B', 'A']],
    [payload('append', 3, 'C'), ['B', 'A', 'C']],
    [payload('prepend', 'd', 'D'), ['D', 'B', 'A', 'C']],
    [payload('update', 'b', script), ['D', script, 'A', 'C']],
    [payload('update', 'a', 'A2'), ['D', script, 'A2', 'C']],
    [payload('remove', 3, null), ['D', script, 'A2']],
    [payload('update', 'unknown', 'U'), ['D', script, 'A2']],
    [payload('append', 'e', 'E', '#other'), ['D', script, 'A2']],
  ]) {
    await stream.append(message)
    await db.sync()
    expect(shown(list)).toEqual(expected)
  }

  await db.close()
  const reloaded = listOf(closeLater(openHub(stream.url)), '#feed')
  await reloaded.preload()
  expect(shown(reloaded)).toEqual(['D', script, 'A2'])
})
