import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { createLiveQueryCollection, MaterializedState } from 'streamdb'
import { anyRequest, errorsOf, faults, isAppend, isLive, plainRows, sleep, until } from '../support'
import { edit, put, record, shown, stateOf, todo, todoSchema } from '../writes/world'
import { cardSchema, cardState, change, rowsOf, teamsOnOneServer } from './world'

const team = teamsOnOneServer()

function expectEverywhere(users, rows) {
  for (const db of users) expect([rowsOf(db), errorsOf(db)]).toEqual([rows, []])
}

describe.each([
  ['by default', {}],
  ["with updates: 'merge'", { updates: 'merge' }],
  ['on demand', { syncMode: 'on-demand' }],
])('%s', (_, definition) => {
  const state = cardState(definition)

  test('edits of two fields both stay, nested ones and removals too', async () => {
    const rows = [todo('a', { old: 1, style: { color: 'red', size: 1 } })]
    const { users, cross } = await team({ state, rows, users: 3 })
    await cross(
      () => edit(users[0], 'a', { text: 'new', style: { color: 'blue', size: 1 } }),
      () => edit(users[1], 'a', { done: true, style: { color: 'red', size: 2 } }),
      () => edit(users[2], 'a', { old: undefined }),
    )
    expectEverywhere(users, [{ id: 'a', text: 'new', done: true, style: { color: 'blue', size: 2 } }])
  })

  test('a row that was deleted just before a peer’s edit stays deleted', async () => {
    const { users, cross } = await team({ state, rows: [todo('a')] })
    await cross(
      () => users[0].write((tx) => tx.todos.delete('a')),
      () => edit(users[1], 'a', { done: true }),
    )
    expectEverywhere(users, [])
  })

  test('four users who each like a row 25 times give it 100', async () => {
    const { users, settled } = await team({ state, rows: [todo('a', { likes: 0 })], users: 4 })
    for (let round = 0; round < 25; round++) {
      for (const db of users) change(db, 'a', (row) => void row.likes++)
      await sleep(2)
    }
    await settled()
    expectEverywhere(users, [todo('a', { likes: 100 })])
  })

  test('two users add a tag, and one removes another', async () => {
    const { users, cross } = await team({ state, rows: [todo('a', { tags: ['old', 'kept'] })], users: 3 })
    await cross(
      () => change(users[0], 'a', (row) => void row.tags.push('one')),
      () => change(users[1], 'a', (row) => void row.tags.push('two', 'one')),
      () => change(users[2], 'a', (row) => void row.tags.shift()),
    )
    expectEverywhere(users, [todo('a', { tags: ['kept', 'one', 'two'] })])
  })
})

test('two offline users who reconnect together keep both edits', async () => {
  const { users, settled } = await team({ state: stateOf(todoSchema), rows: [todo('a')] })
  for (let round = 0; round < 5; round++) {
    for (const db of users) db.pause()
    edit(users[0], 'a', { text: `round ${round}` })
    edit(users[1], 'a', { tags: [`round ${round}`] })
    for (const db of users) db.resume()
    await settled()
    expectEverywhere(users, [{ id: 'a', text: `round ${round}`, tags: [`round ${round}`] }])
  }
})

test('five users on slow links make 200 edits of ten rows, and none is lost or blinks out', async () => {
  const rows = Array.from({ length: 10 }, (_, index) => todo(`row ${index}`))
  const { users, proxy, settled } = await team({ rows, users: 5 })
  proxy.rule(anyRequest, faults.delay(120))
  const fieldCount = (db) => db.collections.todos.toArray.flatMap((row) => Object.keys(row)).length
  const counts = users.map((db) => record(db.collections.todos, () => fieldCount(db)))
  for (let step = 0; step < 40; step++) {
    users.forEach((db, user) => {
      const row = rows[(step + user * (step % 2)) % 10]
      row[`${user}.${step}`] = step
      edit(db, row.id, { [`${user}.${step}`]: step })
    })
    await sleep(15)
  }
  await settled()
  expectEverywhere(users, rows)
  for (const seen of counts) expect(seen).toEqual(seen.toSorted((a, b) => a - b))
})

test('an append made while the read is stalled keeps a back end’s edit', async () => {
  const { db, proxy, stream } = await team({ rows: [todo('a')], users: 1 })
  await until(() => proxy.open(isLive).length && db.status.connection === 'live')
  proxy.silenceOpen(isLive)
  await stream.append(put(todo('a', { text: 'back end' })))
  const write = edit(db, 'a', { done: true })
  await until(async () => (await stream.read()).length === 3)
  expect((await stream.read())[2].value.text).toBe('a')
  proxy.resetOpen(isLive)
  await write.confirmed
  expect(shown(db, 'a')).toEqual({ id: 'a', text: 'back end', done: true })
})

test('edits merge in the wire form, beneath a transform', async () => {
  const schema = cardSchema.extend({ text: z.string().transform((text) => `${text}!`), due: z.coerce.date() })
  const { users, cross } = await team({ state: cardState({}, schema), rows: [todo('a', { due: 0 })] })
  await cross(
    () => edit(users[0], 'a', { due: new Date(5) }),
    () => edit(users[1], 'a', { text: 'new' }),
  )
  expectEverywhere(users, [{ id: 'a', text: 'new!', due: new Date(5) }])
})

test('edits apply to the rows of a snapshot that MaterializedState made', async () => {
  const { users, cross, stream, open } = await team({ rows: [todo('a', { likes: 1 })] })
  const like = (db) => () => change(db, 'a', (row) => void row.likes++)
  await cross(...users.map(like))
  const folded = new MaterializedState()
  const offset = await stream.tail()
  folded.applyBatch(await stream.read())
  const snapshot = { events: [put(folded.get('todo', 'a'))], offset }
  await cross(...users.map(like))
  const late = open({ loadSnapshot: async () => snapshot })
  const query = createLiveQueryCollection((q) => q.from({ row: late.collections.todos }))
  await late.sync()
  await query.preload()
  expect(plainRows(query)).toEqual([todo('a', { likes: 5 })])
})

test('with send, counters and sets merge onto the newest row, after a reload too, and events say what changed', async () => {
  const sent = []
  const rows = [todo('a', { likes: 1, tags: ['old'] })]
  const send = ({ events }) => stream.append(events).then(() => void sent.push(...events))
  const { db, open, stream, proxy } = await team({ rows, send, storage: memoryStorage(), users: 1 })
  db.pause()
  const { id } = edit(db, 'a', { likes: 3, tags: ['mine'] })
  await db.close()
  await stream.append(put(todo('a', { likes: 10, tags: ['old', 'peer'] })))
  await open().utils.awaitTxId(id)
  await until(() => sent.length)
  const { headers, ...event } = put(todo('a', { likes: 12, tags: ['peer', 'mine'] }), id, 'update')
  const edits = [
    { path: ['likes'], add: 2 },
    { path: ['tags'], include: ['mine'], exclude: ['old'] },
  ]
  expect(sent).toEqual([{ ...event, headers: { ...headers, edits, digests: expect.any(Object) } }])
  expect(proxy.requests.filter(isAppend)).toEqual([])
})
