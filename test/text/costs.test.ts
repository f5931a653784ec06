import { memoryStorage } from 'streamdb/testing'
import { expect, test } from 'vitest'
import * as Y from 'yjs'
import { meter } from '../server/support/logs'
import { isAppend, until } from '../support'
import { editCall, inserting } from './updates'
import { BOTH, descriptionOf, issue, open, startWorld, type } from './world'

const LARGE = 'All work and no play makes a dull page. '.repeat(2500)

test.each(BOTH)(
  'a burst of ten keystrokes in 100 kB costs under 1,500 bytes each way, with %s',
  async (kind) => {
    const { typist, proxy } = await startWorld(kind, [issue('1', LARGE)])
    const read = meter(proxy)
    const { db, text } = await typist()
    text.insert(50_000, '.')
    await until(() => descriptionOf(db) !== LARGE)
    await db.flush()
    await db.sync()
    const [bytes, requests] = [read.bytes, proxy.requests.length]
    type(text, 50_001, 'ten letter')
    await db.flush()
    const sent = proxy.requests.slice(requests).find(isAppend)
    expect(sent.body.length).toBeLessThan(1500)
    expect(read.bytes - bytes).toBeLessThan(1500)
  },
)

test('after long editing, a new device downloads under twice the Yjs state', async () => {
  const { typist, push, proxy } = await startWorld('a handler', [issue('1')])
  const doc = new Y.Doc()
  const text = doc.getText('text')
  const writes: unknown[] = []
  doc.on('update', (update) => writes.push(editCall(Buffer.from(update).toString('base64'))))
  for (let count = 0; count < 3000; count++) {
    const at = (count * 7919) % (text.length + 1)
    if (count % 3) text.insert(at, 'word ')
    else text.delete(Math.max(0, at - 4), Math.min(4, at))
  }
  while (writes.length) expect((await push(writes.splice(0, 500))).refused).toEqual([])
  const ann = await typist()
  ann.text.insert(0, '!')
  ann.handle.close()
  await ann.db.flush()
  await ann.db.close()
  const read = meter(proxy)
  const bob = await typist('bob')
  expect(bob.text.toString()).toBe(`!${text}`)
  expect(read.bytes).toBeLessThan(2 * Y.encodeStateAsUpdate(bob.doc).length)
})

test('a start loads none of 10,000 documents', async () => {
  const issues = Array.from({ length: 10_000 }, (_, id) => issue(String(id)))
  const { device, push } = await startWorld('a handler', issues)
  const writes = issues.map(({ id }) => editCall(inserting(`Text ${id}`), { key: id }))
  while (writes.length) await push(writes.splice(0, 1000))
  const storage = memoryStorage()
  const first = device('ann', { storage })
  await first.preload()
  await first.close()
  const db = device('ann', { storage })
  await db.preload()
  expect(db.inspect().collections.bodies.loaded).toBe(0)
  expect((await open(db, '1234')).text.toString()).toBe('Text 1234')
  expect(db.inspect().collections.bodies.loaded).toBe(2)
})
