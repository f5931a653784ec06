import { openDocument } from 'streamdb/yjs'
import { expect, test, vi } from 'vitest'
import { issue, open, startWorld } from './world'

const code = vi.hoisted(() => {
  let arrive
  return { arrived: new Promise((resolve) => (arrive = resolve)), arrive }
})
vi.mock('../../src/collections/planner', async (original) => code.arrived.then(original))

test('on a first visit, a new row’s document opens once the code that shows its edits has come', async () => {
  const { device, proxy } = await startWorld('a handler')
  await proxy.down()
  const db = device()
  db.collections.issues.insert(issue('new'))
  const onLoaded = vi.fn()
  void openDocument(db, 'bodies', 'new').loaded.then(onLoaded)
  await db.write((tx) => tx.issues.insert(issue('other'))).saved
  expect(onLoaded).not.toHaveBeenCalled()
  code.arrive()
  const { text } = await open(db, 'new')
  for (const letter of 'abcdef') {
    text.insert(text.length, letter)
    await new Promise(setImmediate)
  }
  expect(text.toString()).toBe('abcdef')
  await proxy.up()
  await db.flush()
  expect((await open(device('bob'), 'new')).text.toString()).toBe('abcdef')
})
