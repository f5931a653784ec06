import { createStateSchema } from 'streamdb'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { faults } from '../support'
import { drained, edit, failureOf, put, shown, thrownBy, todo } from '../writes/world'
import { cardSchema, cardState, change, teamsOnOneServer } from './world'

const team = teamsOnOneServer()

test('an update carries the whole row, and says what changed', async () => {
  const { db, written } = await team({ rows: [todo('a', { likes: 4, tags: ['old'] })], users: 1 })
  const write = edit(db, 'a', { text: 'New', likes: 5, tags: ['ui'] })
  await write.confirmed
  const edits = [
    { path: ['text'] },
    { path: ['likes'], add: 1 },
    { path: ['tags'], include: ['ui'], exclude: ['old'] },
  ]
  const value = { id: 'a', text: 'New', likes: 5, tags: ['ui'] }
  expect(await written()).toMatchObject([
    { type: 'todo', key: 'a', value, headers: { operation: 'update', txid: write.id, edits } },
  ])
})

test('a set compares items as JSON, and neither order nor a repeat is a change', async () => {
  const { db } = await team({ rows: [todo('a', { tags: [{ x: 1, y: 2 }, 1] })], users: 1 })
  db.pause()
  edit(db, 'a', { tags: [1, 1, { y: 2, x: 1 }] })
  expect(db.outbox.size).toBe(0)
  edit(db, 'a', { tags: ['1', '1', 1] })
  expect(shown(db, 'a').tags).toEqual([1, '1'])
})

test.each([
  ['missing', cardSchema, { likes: 2, tags: ['one', 'two'] }],
  [
    'given by a default',
    cardSchema.extend({ likes: z.number().default(10), tags: z.array(z.string()).default(['new']) }),
    { likes: 12, tags: ['new', 'one', 'two'] },
  ],
])('the first two changes of a counter and a set that are %s both count', async (_, schema, expected) => {
  const { users, cross } = await team({ state: cardState({}, schema), rows: [todo('a')] })
  const add = (db, tag) => () =>
    change(
      db,
      'a',
      (row) => void Object.assign(row, { likes: (row.likes ?? 0) + 1, tags: [...(row.tags ?? []), tag] }),
    )
  await cross(add(users[0], 'one'), add(users[1], 'two'))
  expect(shown(users[0], 'a')).toEqual(todo('a', expected))
})

test.each([['many'], [null], [undefined], [NaN], [Infinity], [{ n: 1 }], [-1.7e308]])(
  'a counter cannot be set to %s',
  async (likes) => {
    const state = cardState({}, z.looseObject({}))
    const { db } = await team({ state, rows: [todo('a', { likes: 1.7e308 })], users: 1 })
    expect(thrownBy(() => edit(db, 'a', { likes }))).toMatchObject({
      code: 'invalid-write',
      message: expect.stringContaining('todos.likes'),
    })
    expect(db.outbox.size).toBe(0)
  },
)

test.each([
  [{ fields: { likes: 'sum' } }, /a\.fields\.likes/],
  [{ fields: { key: 'counter' } }, /a\.fields\.key/],
  [{ fields: ['likes'] }, /a\.fields/],
  [{ migrate: {} }, /a\.migrate/],
  [{ indexes: ['status'] }, /a\.indexes/],
])('createStateSchema refuses %j', (a, message) => {
  expect(() => createStateSchema({ a })).toThrow(message)
})

test('half of a set of 100,000 can be replaced', async () => {
  const range = (from) => Array.from({ length: 100_000 }, (_, index) => from + index)
  const { db } = await team({ rows: [todo('a', { tags: range(0) })], users: 1 })
  await edit(db, 'a', { tags: range(50_000) }).confirmed
  expect(shown(db, 'a').tags.join()).toBe(range(50_000).join())
})

describe.each(['after the peer’s change came', 'before it comes'])('undo and redo, %s,', (when) => {
  test.each([
    ['were there', { likes: 1, tags: ['old'] }, { likes: 6, tags: ['peer', 'old'] }],
    ['were missing', {}, { likes: 5, tags: ['peer'] }],
  ])('take back only their own change to a counter and a set that %s', async (_, first, undone) => {
    const { db, stream } = await team({ rows: [todo('a', first)], users: 1 })
    const likes = (first.likes ?? 0) + 2
    await edit(db, 'a', { likes, tags: ['mine'] }).confirmed
    if (when === 'before it comes') db.pause()
    await stream.append(put(todo('a', { likes: likes + 5, tags: ['mine', 'peer'] })))
    if (when !== 'before it comes') await db.sync()
    db.undo()
    db.resume()
    await drained(db)
    expect(shown(db, 'a')).toEqual(todo('a', undone))
    await db.redo().confirmed
    expect(shown(db, 'a')).toEqual(todo('a', { likes: likes + 5, tags: ['mine', 'peer'] }))
  })
})

test.each([
  ['refused', ({ proxy }, { id }) => proxy.rule(({ body }) => body.includes(id), faults.respond(400))],
  ['discarded', ({ db }, write) => db.outbox.utils.discard(write.id)],
])('the undo of a change to a counter that is then %s fails, and so does its redo', async (_, spoil) => {
  const scene = await team({ rows: [todo('a', { likes: 5 })], users: 1 })
  const { db, written } = scene
  db.pause()
  const [write, ...reversals] = [edit(db, 'a', { likes: 6 }), db.undo(), db.redo()]
  spoil(scene, write)
  db.resume()
  for (const reversal of reversals) expect((await failureOf(reversal)).code).toBe('conflict')
  expect([shown(db, 'a').likes, await written()]).toEqual([5, []])
})
