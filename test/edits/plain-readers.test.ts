import * as official from '@durable-streams/state/db'
import { memoryStorage } from 'streamdb/testing'
import { expect, test } from 'vitest'
import { z } from 'zod'
import { released } from '../../scripts/released.mjs'
import { faults, isAppend, onCleanup, plainRows, sleep, until } from '../support'
import { edit, shown, stateOf, todo } from '../writes/world'
import { cardSchema, cardState, change, isRestatement, rowsOf, teamsOnOneServer } from './world'

const team = teamsOnOneServer()
const releasedVersion = await import(released('src/index.ts'))
/** Longer than a writer waits before it restates. */
const LONG_QUIET_MS = 2500

/** Waits until the readers that ignore `edits` hold these rows. */
async function expectPlainReaders({ url }, rows, definition = undefined) {
  for (const library of definition ? [releasedVersion] : [releasedVersion, official]) {
    const todos = { schema: z.looseObject({}), type: 'todo', primaryKey: 'id', ...definition }
    const streamOptions = { url, contentType: 'application/json' }
    const reader = library.createStreamDB({
      streamOptions,
      state: library.createStateSchema({ todos }),
      live: 'sse',
    })
    onCleanup(() => reader.close())
    await reader.preload()
    await expect.poll(() => plainRows(reader.collections.todos)).toEqual(rows)
  }
}

const like = (db) => () => change(db, 'a', (row) => void row.likes++)

test.each([[undefined], [{ updates: 'merge' }]])(
  'plain readers end with our rows after races, with %j',
  async (definition) => {
    const rows = [todo('a', { likes: 0 }), todo('b')]
    const { users, cross, stream } = await team({ state: cardState(definition), rows })
    const [ann, bob] = users
    await cross(like(ann), like(bob))
    await cross(
      () => ann.write((tx) => tx.todos.delete('b')),
      () => edit(bob, 'b', { done: true }),
    )
    // Under a merge, this leaves the readers apart, and passes the debt on.
    await edit(ann, 'a', { text: 'later' }).confirmed
    const expected = [{ id: 'a', text: 'later', likes: 2 }]
    await expectPlainReaders(stream, expected, definition)
    expect(users.map(rowsOf)).toEqual([expected, expected])
  },
)

test('with no race there is no restatement', async () => {
  const schema = cardSchema.extend({ shown: z.boolean().default(true), style: z.looseObject({}).default({}) })
  const migrate = ({ title, ...row }) => ({ ...row, text: row.text ?? title })
  const scenes = await Promise.all(
    [{}, { updates: 'merge' }].map((definition) =>
      team({
        state: cardState({ ...definition, migrate }, schema),
        rows: [{ id: 'a', title: 'old', likes: 0.1 }],
      }),
    ),
  )
  for (const { users, settled } of scenes) {
    for (const db of users) {
      change(db, 'a', (row) => void (row.likes += 0.2))
      change(db, 'a', (row) => void (row.style.size = row.likes))
      change(db, 'a', (row) => void (row.tags = ['z', row.likes, 'z']))
      edit(db, 'a', { text: String(Math.random()) })
      await settled()
    }
  }
  await sleep(LONG_QUIET_MS)
  for (const { written } of scenes) expect((await written()).map(isRestatement)).toEqual(Array(8).fill(false))
})

test('with 20 writers on one row, restatements stop when the edits do', async () => {
  const { users, stream, settled, written } = await team({ rows: [todo('a', { likes: 0 })], users: 20 })
  for (let round = 0; round < 5; round++) {
    for (const db of users) like(db)()
    await sleep(20)
  }
  await settled()
  await expectPlainReaders(stream, [todo('a', { likes: 100 })])
  const events = await written()
  await sleep(LONG_QUIET_MS)
  expect(await written()).toEqual(events)
  expect(events.slice(events.findLastIndex((event) => !isRestatement(event)) + 1).length).toBeLessThanOrEqual(
    2,
  )
})

test('a restatement that is overtaken undoes nothing, and is restated', async () => {
  const { users, cross, stream, proxy, written } = await team({ rows: [todo('a', { likes: 0 })] })
  const hold = faults.hold()
  proxy.once((request) => isAppend(request) && JSON.parse(request.body).some(isRestatement), hold)
  await cross(...users.map(like))
  await until(() => hold.held.length)
  expect([users[1].outbox.size, users[1].status.pendingWrites]).toEqual([0, 0])
  await like(users[0])().confirmed
  hold.release()
  await until(async () => (await written()).filter(isRestatement).length === 2)
  await expectPlainReaders(stream, [todo('a', { likes: 3 })])
  expect(shown(users[0], 'a').likes).toBe(3)
})

test('the debt survives a reload', async () => {
  const { db, open, cross, stream, proxy } = await team({ rows: [todo('a', { likes: 0 })], users: 1 })
  const storage = memoryStorage()
  const owing = open({ storage })
  await owing.preload()
  const refusal = proxy.rule(
    (request) => isAppend(request) && JSON.parse(request.body).some(isRestatement),
    faults.reset(),
  )
  await cross(like(db), like(owing))
  await owing.close()
  refusal.remove()
  await open({ storage }).preload()
  await expectPlainReaders(stream, [todo('a', { likes: 2 })])
})

test('edits that together break a rule give way to the last writer’s, and other edits stay', async () => {
  const range = z
    .object({ id: z.string(), from: z.number(), to: z.number(), text: z.string().optional() })
    .refine((row) => row.from < row.to)
  const rows = [{ id: 'a', from: 0, to: 9 }]
  const { users, cross, stream } = await team({ state: stateOf(range), rows, users: 3 })
  await cross(
    () => edit(users[0], 'a', { to: 3, text: 'kept' }),
    () => edit(users[1], 'a', { from: 5 }),
    () => edit(users[2], 'a', { from: 4 }),
  )
  const repaired = { id: 'a', from: 4, to: 9, text: 'kept' }
  for (const db of users) await expect.poll(() => shown(db, 'a')).toEqual(repaired)
  await expectPlainReaders(stream, [repaired])

  const repair = (await stream.read()).findLast(({ headers }) => headers.edits?.[0]?.ifEqual)
  await edit(users[0], 'a', { to: 7 }).confirmed
  await stream.append(repair)
  await users[0].sync()
  expect(shown(users[0], 'a')).toEqual({ ...repaired, to: 7 })
})

test('a row that only a newer release can read is restated, not replaced', async () => {
  const withStatus = (...values) => stateOf(cardSchema.extend({ status: z.enum(values) }))
  const { db, open, cross, stream } = await team({
    state: withStatus('open'),
    rows: [todo('a', { status: 'open' })],
    users: 1,
  })
  const newer = open({ state: withStatus('open', 'archived') })
  await newer.preload()
  await cross(
    () => edit(newer, 'a', { status: 'archived' }),
    () => edit(db, 'a', { text: 'mine' }),
  )
  const both = { id: 'a', text: 'mine', status: 'archived' }
  await expectPlainReaders(stream, [both])
  await newer.sync()
  expect(shown(newer, 'a')).toEqual(both)
})
