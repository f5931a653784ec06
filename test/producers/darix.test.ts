import { expect, test, vi } from 'vitest'
import { openAgent, timeline } from '../../examples/producers/darix'
import { faults, plainRows, startProxy, startServer, until } from '../support'
import { change, closeLater } from './recipe'

const delta = (index, words) =>
  change('insert', 'text_delta', `msg-0:${index}`, { text_id: 'msg-0', run_id: 'run-0', delta: words })
const letters = [...'Hello there!']
const history = [
  change('insert', 'entity_created', 'entity-created', { entity_type: 'helper', args: {} }),
  change('insert', 'inbox', 'ask', { from: 'user', payload: 'Hello?', status: 'pending' }),
  change('insert', 'run', 'run-0', { status: 'started' }),
  { type: 'run', key: 'note', value: { heartbeat: true }, headers: {} },
  change('insert', 'text', 'msg-0', { status: 'streaming', run_id: 'run-0' }),
  ...letters.map((letter, index) => delta(index, letter)),
  change('update', 'text', 'msg-0', { status: 'completed', run_id: 'run-0' }),
  change('update', 'inbox', 'ask', { status: 'processed' }),
  change('update', 'run', 'run-0', { status: 'completed', finish_reason: 'stop' }),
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

test('built-in types, partial updates and deltas give a timeline', async () => {
  const warn = vi.spyOn(console, 'warn')
  const { db } = await start()
  expect(plainRows(timeline(db))).toEqual([
    { key: 'ask', from: 'user', payload: 'Hello?' },
    { key: 'msg-0', run_id: 'run-0', status: 'completed', text: 'Hello there!' },
  ])
  expect(plainRows(db.collections.runs)).toEqual([{ key: 'run-0', status: 'completed' }])
  expect(warn).not.toHaveBeenCalled()
})

test('a numeric txid that is spread over appends confirms the write, and every append shows', async () => {
  const { stream, proxy, db } = await start()
  proxy.rule(({ path }) => path.endsWith('/send'), faults.respond(200, { body: '{"txid":42}' }))
  const write = db.write((tx) => tx.inbox.insert({ key: 'more', payload: 'And?' }))
  await until(() => db.outbox.get(write.id).state === 'sent')
  expect(timeline(db).map(({ key }) => key)).toEqual(['ask', 'msg-0', 'more'])
  await stream.append(change('insert', 'inbox', 'more', { from: 'user', payload: 'And?' }, '42'))
  await Promise.all([write.confirmed, db.utils.awaitTxId(42)])
  await stream.append(change('insert', 'text', 'msg-1', { status: 'streaming' }, '42'))
  await db.sync()
  expect(timeline(db).map(({ key }) => key)).toEqual(['ask', 'msg-0', 'more', 'msg-1'])
  expect(db.outbox.size).toBe(0)
})

test('confirmed by key, a write stays pending until the last of its appends', async () => {
  const { stream, proxy, db } = await start()
  proxy.rule(({ path }) => path.endsWith('/send'), faults.respond(200, { body: '{"confirmBy":"key"}' }))
  const write = db.write((tx) => ['x', 'y'].forEach((key) => tx.inbox.insert({ key, payload: key })))
  await until(() => db.outbox.get(write.id).state === 'sent')
  await stream.append(change('insert', 'inbox', 'x', { payload: 'x' }, '43'))
  await db.sync()
  expect(db.collections.inbox.get('y').$hasPendingWrites).toBe(true)
  await stream.append(change('insert', 'inbox', 'y', { payload: 'y' }, '43'))
  await write.confirmed
})

test('a closed stream opens offline as ended, with the same timeline and one request', async () => {
  const { stream, proxy, open, db } = await start()
  await stream.append(delta(letters.length, ' Bye.'))
  await stream.close()
  await until(() => db.status.connection === 'ended')
  const numbered = (db) => timeline(db).map(({ key, _seq }) => [key, _seq])
  const before = numbered(db)
  await db.close()

  const outage = proxy.rule(() => true, faults.reset())
  const again = open()
  await again.preload()
  await until(() => outage.hits > 0)
  await until(() => again.status.connection === 'ended')
  expect(numbered(again)).toEqual(before)
  expect([before.map(([key]) => key), outage.hits]).toEqual([['ask', 'msg-0'], 1])
})
