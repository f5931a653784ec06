import { expect, test, vi } from 'vitest'
import { faults, plainRows, startProxy, startServer, until } from '../support'
import { change, closeLater, importRecipe } from './recipe'

const { openAgent, timeline } = await importRecipe('Electric Agents (DARIX)')
const history = [
  change('insert', 'state:inbox', 'ask', { text: 'Hello?' }),
  change('insert', 'state:runs', 'run', { model: 'small', status: 'started' }),
  { type: 'state:runs', key: 'note', value: { heartbeat: true }, headers: {} },
  change('insert', 'state:texts', 'answer', { text: 'Hi' }),
  change('update', 'state:runs', 'run', { status: 'completed' }),
]

async function start() {
  const server = await startServer()
  const stream = await server.createStream(history, 'helper/main')
  const proxy = await startProxy(server)
  const open = () => closeLater(openAgent(`${proxy.url}/v1/stream`, 'helper'))
  const db = open()
  await db.preload()
  return { stream, proxy, open, db }
}

test('default types and keys, partial updates and events with no operation give a timeline', async () => {
  const warn = vi.spyOn(console, 'warn')
  const { db } = await start()
  expect(plainRows(timeline(db))).toEqual([
    { key: 'ask', text: 'Hello?' },
    { key: 'answer', text: 'Hi' },
    { key: 'run', model: 'small', status: 'completed' },
  ])
  expect(warn).not.toHaveBeenCalled()
})

test('a numeric txid that is spread over appends confirms the write, and every append shows', async () => {
  const { stream, proxy, db } = await start()
  proxy.rule(({ path }) => path.endsWith('/send'), faults.respond(200, { body: '{"txid":42}' }))
  const write = db.write((tx) => tx.inbox.insert({ key: 'more', text: 'And?' }))
  await until(() => db.outbox.get(write.id).state === 'sent')
  await stream.append(change('insert', 'state:inbox', 'more', { text: 'And?' }, '42'))
  await Promise.all([write.confirmed, db.utils.awaitTxId(42)])
  await stream.append(change('update', 'state:runs', 'run', { status: 'started' }, '42'))
  await stream.append(change('insert', 'state:texts', 'next', { text: 'More' }, '42'))
  await db.sync()
  expect(timeline(db).map(({ key }) => key)).toEqual(['ask', 'answer', 'more', 'run', 'next'])
  expect(db.outbox.size).toBe(0)
})

test('confirmed by key, a write stays pending until the last of its appends', async () => {
  const { stream, proxy, db } = await start()
  proxy.rule(({ path }) => path.endsWith('/send'), faults.respond(200, { body: '{"confirmBy":"key"}' }))
  const write = db.write((tx) => ['x', 'y'].forEach((key) => tx.inbox.insert({ key, text: key })))
  await until(() => db.outbox.get(write.id).state === 'sent')
  await stream.append(change('insert', 'state:inbox', 'x', { text: 'x' }, '43'))
  await db.sync()
  expect(db.collections.inbox.get('y').$hasPendingWrites).toBe(true)
  await stream.append(change('insert', 'state:inbox', 'y', { text: 'y' }, '43'))
  await write.confirmed
})

test('a closed stream opens offline as ended, with the same timeline and no request', async () => {
  const { stream, proxy, open, db } = await start()
  await stream.append(change('update', 'state:texts', 'answer', { text: 'Hi there' }))
  await stream.close()
  await until(() => db.status.connection === 'ended')
  const numbered = (db) => timeline(db).map(({ key, _seq }) => [key, _seq])
  const before = numbered(db)
  await db.close()

  const outage = proxy.rule(() => true, faults.reset())
  const again = open()
  await again.preload()
  await until(() => again.status.connection === 'ended')
  expect(numbered(again)).toEqual(before)
  expect([before.map(([key]) => key), outage.hits]).toEqual([['ask', 'run', 'answer'], 0])
})
