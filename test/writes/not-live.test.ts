import { memoryStorage } from 'streamdb/testing'
import { expect, test } from 'vitest'
import { faults, isAppend, isLive, sleep, until } from '../support'
import { drained, edit, failureOf, insert, put, shown, todo, worldsOnOneServer, withTxid } from './world'

const world = worldsOnOneServer()

test('with live: false, a write catches up first, is confirmed, and then all is quiet', async () => {
  const { db, proxy, stream } = await world({ live: false, rows: [todo('a')] })
  await stream.append(put(todo('a', { text: 'peer' })))
  await edit(db, 'a', { done: true }).confirmed
  expect(shown(db, 'a')).toEqual({ id: 'a', text: 'peer', done: true })
  await until(() => db.status.connection === 'idle')
  const count = proxy.requests.length
  await sleep(1200)
  expect([proxy.requests.length, proxy.requests.some(isLive)]).toEqual([count, false])
})

test('with live: false, a lost reply and an outage lose and double nothing', async () => {
  const { db, proxy, writtenKeys } = await world({ live: false })
  proxy.once(isAppend, faults.dropReply())
  await insert(db, 'a').confirmed
  await proxy.down()
  const write = insert(db, 'b')
  await until(() => db.status.error)
  await proxy.up()
  await write.confirmed
  expect(await writtenKeys()).toEqual(['a', 'b'])
})

test('with live: false, stored writes are sent at the next start', async () => {
  const { db, open, writtenKeys } = await world({ live: false, storage: memoryStorage() })
  db.pause()
  insert(db, 'a')
  await db.close()
  const next = open()
  await next.preload()
  await drained(next)
  expect(await writtenKeys()).toEqual(['a'])
})

test('with live: false, a late echo of send is fetched, and a missing one is given up on', async () => {
  const outgoing = []
  const send = (write) => ({ txid: outgoing.push(write) })
  const { db, stream } = await world({ live: false, send, timeouts: { confirmMs: 1500 } })
  const writes = [insert(db, 'a'), insert(db, 'b')]
  await until(() => db.outbox.get(writes[1].id).state === 'sent')
  await stream.append(withTxid(outgoing[0].events, 1))
  await writes[0].confirmed
  expect((await failureOf(writes[1])).code).toBe('unconfirmed')
})

test('over long-poll, writes are confirmed', async () => {
  const { db, writtenKeys } = await world({ live: 'long-poll' })
  for (const key of 'abc') await insert(db, key).confirmed
  expect(await writtenKeys()).toEqual([...'abc'])
})

test('the first write to a stream that create makes', async () => {
  const { db, stream } = await world({ create: true, preload: false })
  await stream.delete()
  await insert(db, 'a').confirmed
  expect(await stream.read()).toHaveLength(1)
})
