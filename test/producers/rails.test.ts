import { expect, test } from 'vitest'
import { openRoom } from '../../examples/producers/rails'
import { plainRows, until } from '../support'
import { change, closeLater } from './recipe'
import { startStandIn } from './stand-in'

const message = (operation, id, body, txid) => change(operation, 'message', String(id), { id, body }, txid)

async function start(onWrite) {
  const auth = { token: 'signed--1', issued: 0 }
  const rails = await startStandIn({
    path: '/v1/streams/gid://app/Room/1/messages',
    offsetAt: (position) => `0000000000000000_${String(position).padStart(16, '0')}`,
    allows: (query) => query.get('token') === auth.token,
    api: (path, write) => (path.endsWith('/token') ? (auth.issued++, [200, auth.token]) : onWrite(write)),
  })
  rails.append(message('insert', 7, 'first'))
  const others = []
  const db = closeLater(openRoom(rails.url, 1, 5, (json) => others.push(json)))
  await db.preload()
  return { rails, auth, others, db, ...db.collections }
}

test('ids stay numbers under a gid:// path, and a delete has a null value', async () => {
  const { rails, messages } = await start()
  expect(plainRows(messages)).toEqual([{ id: 7, body: 'first' }])
  rails.append(change('delete', 'message', '7', null))
  await until(() => !messages.has('7'))
})

test('an expired token is replaced, and the read goes on from its offset', async () => {
  const { rails, auth, messages } = await start()
  await until(() => rails.live.size)
  auth.token = 'signed--2'
  rails.endLive()
  rails.append(message('insert', 8, 'later'))
  await until(() => messages.has('8'))
  expect(auth.issued).toBe(2)
  expect(rails.reads.filter(({ offset }) => offset === '-1')).toHaveLength(1)
})

test("the server's txid confirms an insert, and its row replaces the temporary one in one step", async () => {
  const { rails, db, messages } = await start(() => [200, { txid: 'made-by-rails' }])
  const shown = []
  messages.subscribeChanges(() => shown.push([...messages.keys()].join()))
  const write = db.write((tx) => tx.messages.insert({ id: -1, body: 'mine' }))
  await until(() => db.outbox.get(write.id).state === 'sent')
  rails.append(message('insert', 8, 'mine', 'made-by-rails'))
  await write.confirmed
  expect(shown).toEqual(['-1,7', '7,8'])
})

test('a background broadcast confirms a write by its key', async () => {
  const received = []
  const { rails, db, messages } = await start(({ events }) => (received.push(...events), [200, {}]))
  const { id } = messages.update('7', (row) => void (row.body = 'edited'))
  await until(() => db.outbox.get(id).state === 'sent')
  expect(received).toMatchObject([{ key: '7', value: { id: 7, body: 'edited' } }])
  rails.append(message('insert', 9, 'another row'))
  await db.sync()
  expect(messages.get('7')).toMatchObject({ body: 'edited', $hasPendingWrites: true })
  rails.append(message('update', 7, 'edited'))
  await until(() => db.outbox.size === 0)
  expect(messages.get('7')).toMatchObject({ body: 'edited', $hasPendingWrites: false })
})

test('a 422 rolls the write back', async () => {
  const { db, messages } = await start(() => [422, 'Body is too rude'])
  await expect(db.write((tx) => tx.messages.delete('7')).confirmed).rejects.toThrow('Body is too rude')
  expect(messages.has('7')).toBe(true)
})

test('presence is its latest insert, and free-form JSON reaches the app', async () => {
  const { rails, db, presence, others } = await start()
  const seen = (status) => change('insert', 'presence', '5', { id: 5, status })
  rails.append(seen('online'), { typing: 5 }, seen('away'), 'ping')
  await db.sync()
  expect(plainRows(presence)).toEqual([{ id: 5, status: 'away' }])
  expect(others).toEqual([{ typing: 5 }, 'ping'])
})
