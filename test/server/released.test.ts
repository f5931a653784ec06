// The handler of release 0.2, before and beside today's.
import { memoryStorage } from 'streamdb/testing'
import { expect, test } from 'vitest'
import { released } from '../../scripts/released.mjs'
import { onCleanup } from '../support'
import { authorizeFor, mutators, ownRows, state } from './support/app.mjs'
import { call, clientOf, insert, pushRequest, rowsOn, setUp, timesApplied } from './support/world'

async function releasedHandler(url, options = {}) {
  const { createSyncHandler } = await import(released('src/server/index.ts', 'ce91964'))
  const handle = createSyncHandler({
    state,
    mutators,
    authorize: authorizeFor(url),
    allow: ownRows,
    ...options,
  })
  onCleanup(handle.close)
  return handle
}

test('its checkpoint and its commits open, with their record of pushes', async () => {
  const { instance, url, upstream, stream, errors } = await setUp([insert('a')])
  const storage = memoryStorage()
  const old = await releasedHandler(url, { storage })
  const writes = [call('count', 'n')]
  await old(pushRequest(writes, { id: 'p' }))
  await old.snapshot(url)
  await old.close()
  upstream.requests.length = 0
  const fromCheckpoint = instance({ storage })
  expect(Object.keys(await fromCheckpoint.rows())).toEqual(['a'])
  expect(upstream.requests.filter(({ query }) => query.offset === '-1')).toEqual([])
  const both = [fromCheckpoint, instance()]
  for (const { push } of both) expect((await push(writes, { id: 'p' })).applied).toEqual([writes[0].id])
  const [one, other] = await Promise.all(both.map(({ handle }) => handle.snapshot(url)))
  expect([one, await timesApplied(stream, 'n'), errors]).toEqual([other, 1, []])
})

test('a device goes on from the offset that it gave, with no snapshot', async () => {
  const { instance, url, stream } = await setUp([insert('a')])
  let handle = await releasedHandler(url)
  const asked: string[] = []
  const fetch = (address, init) => (asked.push(address), handle(new Request(address, init)))
  const db = clientOf('http://app.test/sync', 'ann', { live: false }, fetch)
  await db.preload()
  await stream.append(insert('b'))
  handle = instance().handle
  await db.sync()
  await db.mutate.open({ id: 'c', title: 'c' }).confirmed
  expect([...db.collections.issues.keys()].sort()).toEqual(Object.keys(await rowsOn(stream)))
  expect(asked.filter((address) => address.includes('offset=snapshot'))).toHaveLength(1)
})
