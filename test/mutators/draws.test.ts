// Whatever a schema draws is the same in every run of a call.
import { randomUUID } from 'node:crypto'
import { createStateSchema } from 'streamdb'
import { defineMutators } from 'streamdb/schema'
import { memoryStorage } from 'streamdb/testing'
import * as v from 'valibot'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { BACK_ENDS, usersOnOneServer } from '../edits/users'
import { pushRequest } from '../server/support/world'
import { plainRows, until } from '../support'

const users = usersOnOneServer()

const uuid = z.string().default(() => randomUUID())
const card = z.object({
  id: uuid,
  title: z.string().default(''),
  role: z.string().default('user'),
  number: z.number().optional(),
  createdAt: z.number().default(() => Date.now()),
  expiresAt: z.number().default(() => Date.now() + 1e10),
  side: z.boolean().default(() => Math.random() < 0.5),
  steps: z.array(z.object({ id: uuid })).default([]),
})
const stateOf = (more = {}) =>
  createStateSchema({
    cards: { schema: card, type: 'card', primaryKey: 'id' },
    counters: {
      schema: z.object({ id: z.string(), last: z.number() }),
      type: 'counter',
      primaryKey: 'id',
      ...more,
    },
  })
const state = stateOf()
const lastIn = (tx) => tx.counters.get('cards').last
const mutators = defineMutators(state, {
  add: { run: (tx) => void [tx.cards.insert({ number: lastIn(tx) }), tx.cards.insert({ steps: [{}, {}] })] },
  addStep: { run: (tx, id) => tx.cards.update(id, (row) => void row.steps.push(lastIn(tx) ? {} : {})) },
  addMore: {
    run(tx) {
      if (lastIn(tx) > 1) tx.cards.insert({ title: 'extra' })
      tx.cards.insert({ title: 'main' })
    },
  },
  addAll: {
    args: z.array(z.object({ title: uuid })),
    run: (tx, all) => all.forEach((row) => tx.cards.insert({ ...row, number: lastIn(tx) })),
  },
})
const count = (last) => state.counters.upsert({ value: { id: 'cards', last } })
const byId = (rows) => Object.fromEntries(plainRows(rows).map((row) => [row.id, row]))

describe.each(BACK_ENDS)('with %s', (backEnd) => {
  /** Makes the writes offline, has a peer move the counter, and sends them after a reload. */
  async function acrossReload(write, options = {}) {
    const scene = await users(backEnd, { state, mutators, events: [count(1)] })
    const device = { user: 'ann', storage: memoryStorage(), ...options }
    const first = await scene.open(device)
    const proxy = scene.proxies.get(first)
    await proxy.down()
    await write(first)
    const shown = byId(first.collections.cards)
    await first.close()
    await scene.stream.append(count(2))
    await proxy.up()
    const second = await scene.open({ ...device, proxy })
    await scene.settle(second)
    expect(second.outbox.size).toBe(0)
    return { shown, stored: await scene.stored('card') }
  }
  const renumbered = (rows) =>
    Object.fromEntries(
      Object.entries<any>(rows).map(([id, row]) => [id, { ...row, number: row.number && 2 }]),
    )

  test.each(['eager', 'lazy'])(
    'keys, times and nested ids stay, so a queued edit finds its row (%s)',
    async (syncMode) => {
      const { shown, stored } = await acrossReload(
        async (db) => {
          db.mutate.add()
          db.mutate.addAll([{}])
          await until(() => db.collections.cards.size === 3)
          const [id] = db.collections.cards.keys()
          db.collections.cards.update(id, (row) => void (row.title = 'Edited'))
          db.mutate.addStep(id)
        },
        { state: stateOf({ syncMode }) },
      )
      expect(stored).toEqual(renumbered(shown))
    },
  )

  test('a row keeps its key when a later run inserts another ahead of it', async () => {
    const { shown, stored } = await acrossReload((db) => db.mutate.addMore())
    expect(stored).toMatchObject(shown)
    expect(Object.keys(stored)).toHaveLength(2)
  })

  test('a default that is drawn for an object that an edit adds is stored', async () => {
    const { shown, stored } = await acrossReload((db) => {
      db.collections.cards.insert({ id: 'a' })
      db.collections.cards.update('a', (row) => void row.steps.push({}))
    })
    expect([stored, stored.a.steps]).toEqual([shown, [{ id: expect.any(String) }]])
  })

  async function start(schema, mutators?) {
    const state = createStateSchema({ cards: { schema, type: 'card', primaryKey: 'id' } })
    const scene = await users(backEnd, { state, mutators })
    return { ...scene, db: await scene.open() }
  }

  test('so is a date that is a week off', async () => {
    const due = z.string().default(() => new Date(Date.now() + 7 * 864e5).toISOString().slice(0, 10))
    const step = z.object({ due })
    const { db, stored } = await start(
      z.object({ id: z.string(), steps: z.array(step), next: step.optional() }),
    )
    db.collections.cards.insert({ id: 'a', steps: [] })
    await db.write((tx) => tx.cards.update('a', (row) => void [row.steps.push({}), (row.next = {})]))
      .confirmed
    expect(await stored('card')).toEqual(byId(db.collections.cards))
  })

  test('a value that is drawn for null is stored, and a fixed one is not', async () => {
    const schema = v.object({
      id: v.string(),
      token: v.nullish(v.string(), () => randomUUID()),
      label: v.nullish(v.string(), 'none'),
    })
    const { db, stored } = await start(schema, { add: { run: (tx, row) => void tx.cards.insert(row) } })
    db.collections.cards.insert({ id: 'a', token: null, label: null })
    const write = db.mutate.add({ id: 'b', token: null, label: null })
    const { a, b } = byId(db.collections.cards)
    await write.confirmed
    expect(await stored('card')).toEqual({ a: { ...a, label: null }, b: { ...b, label: null } })
  })
})

describe('with a handler', () => {
  async function start(schema) {
    const state = createStateSchema({ cards: { schema, type: 'card', primaryKey: 'id' } })
    const mutators = defineMutators(state, { add: { run: (tx, row) => void tx.cards.insert(row) } })
    return (await users('a handler', { state, mutators })).open()
  }

  test('a key stays that one variant of a union draws, where another has a fixed one', async () => {
    const db = await start(
      z.discriminatedUnion('kind', [
        z.object({ kind: z.literal('settings'), id: z.string().default('settings') }),
        z.object({ kind: z.literal('note'), id: uuid }),
      ]),
    )
    db.mutate.add({ kind: 'settings' })
    const write = db.mutate.add({ kind: 'note' })
    const shown = byId(db.collections.cards)
    await write.confirmed
    expect(byId(db.collections.cards)).toEqual(shown)
  })

  const seconds = () => Math.floor(Date.now() / 1000)
  test.each([
    ['as text', z.string().default(() => new Date().toUTCString())],
    ['in an object', z.object({ at: z.number() }).default(() => ({ at: seconds() }))],
  ])('a time in seconds stays %s', async (_, made) => {
    const db = await start(z.object({ id: z.string(), made }))
    db.pause()
    const write = db.mutate.add({ id: 'a' })
    const [shown, madeAt] = [byId(db.collections.cards), seconds()]
    await until(() => seconds() > madeAt)
    db.resume()
    await write.confirmed
    expect(byId(db.collections.cards)).toEqual(shown)
  })
})

test('a caller can choose no default that is fixed, and none that fails the schema', async () => {
  const { handle, stored } = await users('a handler', { state, mutators, events: [count(1)] })
  const push = async (drawn) =>
    (await handle(pushRequest([{ id: randomUUID(), name: 'addMore', drawn }]))).json()
  expect((await push({ 'card.id': [[0, { not: 'text' }]] })).applied).toEqual([])
  await push({ 'card.id': [[0, 'chosen']], 'card.role': [[0, 'admin']], 'card.number': [[0, 7]] })
  const { chosen } = await stored('card')
  expect([chosen.role, chosen.number]).toEqual(['user', undefined])
})

describe('a transform of args', () => {
  async function callWith(args) {
    const mutators = defineMutators(state, {
      add: { args, run: (tx, { title }) => void tx.cards.insert({ id: 'a', title }) },
    })
    const db = await (await users('a handler', { state, mutators })).open()
    return { db, call: (given) => db.mutate.add(given) }
  }
  const titled = z.object({ title: z.string() })

  test.each([
    ['an id', titled.transform((given) => ({ ...given, id: randomUUID() }))],
    ['a time', titled.transform((given) => ({ ...given, at: new Date() }))],
    ['a part of a text', z.object({ title: z.string().transform((title) => title + randomUUID()) })],
  ])('that draws %s makes every call throw, since no run could repeat it', async (_, args) => {
    const { db, call } = await callWith(args)
    for (const title of ['first', 'second'])
      expect(() => call({ title })).toThrow(/transform of add\.args draws/)
    expect([db.outbox.size, db.collections.cards.size]).toEqual([0, 0])
  })

  test('is judged for each call, since it may draw only for some arguments', async () => {
    const stamp = (given) => ({ ...given, doneAt: given.title === 'done' ? Date.now() : null })
    const { call } = await callWith(titled.transform(stamp))
    expect(() => call({ title: 'done' })).toThrow('draws')
    await call({ title: 'open' }).confirmed
    expect(() => call({ title: 'done' })).toThrow('draws')
  })

  test.each([
    ['trims', z.object({ title: z.string().trim() })],
    [
      'fills in what is missing',
      titled.extend({ id: z.optional(z.string()).transform((id) => id ?? randomUUID()) }),
    ],
    ['parses a default time', titled.extend({ at: z.coerce.date().default(() => new Date()) })],
    ['gives a bigint', titled.transform((given) => ({ ...given, length: BigInt(given.title.length) }))],
  ])('that %s is taken', async (_, args) => {
    const { db, call } = await callWith(args)
    await call({ title: 'title ' }).confirmed
    expect(db.collections.cards.get('a').title).toMatch(/^title/)
  })
})
