import { memoryStorage } from 'streamdb/testing'
import { expect, test } from 'vitest'
import { mutators } from '../server/support/app.mjs'
import { rowsOn, setUp } from '../server/support/world'

const broken = {
  run() {
    throw new Error('not on this device')
  },
}

test.each([
  ['throws on a later run', { ...mutators, open: broken }],
  ['a later release lacks', {}],
])('with a server, a call that %s shows nothing and is still sent', async (_, later) => {
  const { instance, stream } = await setUp()
  const { front, client } = await instance().listen()
  const storage = memoryStorage()
  const first = client('ann', { storage })
  await first.preload()
  await front.down()
  await first.mutate.open({ id: 'a', title: 'typed' }).saved
  await first.close()

  const db = client('ann', { storage, mutators: later })
  await db.preload()
  expect([db.collections.issues.size, db.outbox.toArray]).toMatchObject([0, [{ state: 'queued' }]])
  await front.up()
  await db.flush()
  expect([db.outbox.size, await rowsOn(stream)]).toMatchObject([0, { a: { title: 'typed', number: 1 } }])
})

test('an undo removes an inserted row to which the server gave another number', async () => {
  const { instance, stream } = await setUp()
  const { client } = await instance({ allow: () => true }).listen()
  const [ann, bob] = [client('ann', { context: { user: 'not what the server says' } }), client('bob')]
  await Promise.all([ann.preload(), bob.preload()])
  ann.pause()
  const write = ann.mutate.open({ id: 'a', title: 'a' })
  await bob.mutate.open({ id: 'b', title: 'b' }).confirmed
  ann.resume()
  await write.confirmed
  expect(ann.collections.issues.get('a')).toMatchObject({ number: 2, author: 'ann' })
  await ann.undo().confirmed
  expect(Object.keys(await rowsOn(stream))).toEqual(['b'])
})
