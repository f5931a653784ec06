// What the schema does not know is not written.
import { createStateSchema } from 'streamdb'
import { defineMutators } from 'streamdb/schema'
import * as v from 'valibot'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { isAppend, until } from '../support'
import { pushRequest } from '../server/support/world'
import { failureOf, stateOfWrite } from '../writes/world'
import { BACK_ENDS, usersOnOneServer } from './users'

const users = usersOnOneServer()

const stateOf = (schema, more = {}): any =>
  createStateSchema({ users: { schema, type: 'user', primaryKey: 'id', ...more } })
const shape = {
  id: z.string(),
  name: z.string(),
  profile: z.object({ bio: z.string().optional() }).optional(),
  phones: z.array(z.object({ number: z.string() })).optional(),
}
const state = stateOf(z.object(shape))
const newer = stateOf(z.looseObject({ id: z.string() }))
const put = (value) => ({ type: 'user', key: value.id, value, headers: { operation: 'upsert' } })

const known = { id: 'a', name: 'Ann', profile: { bio: 'Hi' }, phones: [{ number: '1' }] }
const secret = { password_hash: 'hunter2' }
const leaky = { ...known, ...secret, profile: { bio: 'Hi', ...secret }, phones: [{ number: '1', ...secret }] }

const recipes = {
  insert: (tx) => tx.users.insert(leaky),
  upsert: (tx) => tx.users.upsert(leaky),
  update(tx) {
    if (!tx.users.get('a')) tx.users.insert({ id: 'a', name: '' })
    tx.users.update('a', (row) => void Object.assign(row, leaky))
  },
}
const mutators = defineMutators(state, {
  run: { run: (tx, name) => recipes[name](tx) },
  create: { run: (tx, row) => tx.users.insert(row) },
  rename: { args: z.object({ name: z.string() }), run: (tx, { name }) => tx.users.upsert({ id: 'a', name }) },
})

describe.each(BACK_ENDS)('with %s', (backEnd) => {
  const ways = {
    'db.write': ({ ann }, name) => ann.write(recipes[name]).confirmed,
    'a mutator': ({ ann }, name) => ann.mutate.run(name).confirmed,
    ...(backEnd === 'a handler' && {
      'handle.write': ({ handle, stream }, name) => handle.write(stream.url, recipes[name]),
      'handle.mutate': ({ handle, stream }, name) => handle.mutate(stream.url, 'run', name),
    }),
  }
  test.each(Object.keys(ways).flatMap((way) => Object.keys(recipes).map((name) => [name, way])))(
    'an %s through %s stores no unknown field, at any depth',
    async (name, way) => {
      const scene = await users(backEnd, {
        state,
        mutators,
        events: name === 'update' ? [put({ id: 'a', name: '' })] : [],
      })
      const ann = await scene.open()
      await ways[way]({ ...scene, ann }, name)
      expect(await scene.stored('user')).toEqual({ a: known })
      expect(JSON.stringify([await scene.stream.read(), scene.proxies.get(ann).requests])).not.toContain(
        'hunter2',
      )
    },
  )

  test.each([
    ['an upsert of the row as it is shown', (tx, row) => tx.users.upsert(row), leaky.phones],
    [
      'a list that is made from the shown one',
      (tx, { phones }) =>
        tx.users.update('a', (row) => void (row.phones = [{ number: '2' }, ...phones, ...phones])),
      [{ number: '2' }, ...leaky.phones, ...known.phones],
    ],
    [
      'an edit of the item',
      (tx) => tx.users.update('a', (row) => void (row.phones[0].number = '2')),
      [{ number: '2', ...secret }],
    ],
    [
      'a copy of the item, which does not get them',
      (tx) => tx.users.update('a', (row) => void row.phones.unshift({ ...row.phones[0], number: '2' })),
      [{ number: '2' }, ...leaky.phones],
    ],
    [
      'nothing if another item takes its place',
      (tx) => tx.users.update('a', (row) => void (row.phones = [{ number: '2' }])),
      [{ number: '2' }],
    ],
  ])('a newer release’s fields survive %s', async (_, recipe, phones) => {
    const { open, stored, settle } = await users(backEnd, { state, events: [put(leaky)] })
    const ann = await open()
    ann.write((tx) => recipe(tx, tx.users.get('a')))
    await settle(ann)
    expect([(await stored('user')).a, ann.outbox.size]).toEqual([{ ...leaky, phones }, 0])
  })

  test('a newer release’s fields survive an older one’s edits, and their undo', async () => {
    const { open, stored, settle } = await users(backEnd, { state, events: [put(leaky)] })
    const ann = await open()
    ann.collections.users.update('a', (row) => {
      Object.assign(row, { name: 'Anna', password_hash: 'mine', profile: { bio: 'Hello' } })
      row.phones.unshift({ number: '2', password_hash: 'mine' })
    })
    await settle(ann)
    const phones = [{ number: '2' }, ...leaky.phones]
    expect((await stored('user')).a).toEqual({
      ...leaky,
      name: 'Anna',
      profile: { bio: 'Hello', ...secret },
      phones,
    })
    ann.collections.users.delete('a')
    await settle(ann)
    ann.undo()
    await ann.undo().confirmed
    expect((await stored('user')).a).toEqual(leaky)
  })
})

describe('a field that a transform uses is known', () => {
  class Point {
    #x
    constructor({ x }) {
      this.#x = x
    }
    get x() {
      return this.#x
    }
  }
  const id = z.string()
  const point = z.object({ x: z.number() })
  test.each([
    ['renamed', z.object({ id, a: z.string() }).transform(({ id, a }) => ({ id, b: a })), { a: 'x' }],
    [
      'renamed, in Valibot',
      v.pipe(
        v.object({ id: v.string(), a: v.any() }),
        v.transform(({ id, a }) => ({ id, b: a })),
      ),
      { a: 1 },
    ],
    [
      'with no effect today',
      z.object({ id, a: z.boolean().optional() }).transform(({ id, a }) => ({ id, b: !!a })),
      { a: false },
    ],
    [
      'beside a random one',
      z.object({ id, a: z.any() }).transform(({ id, a }) => ({ id, b: a, at: Math.random() })),
      { a: { deep: 1 } },
    ],
    [
      'inside a renamed object',
      z.object({ id, a: point }).transform(({ id, a }) => ({ id, b: a })),
      { a: { x: 1 } },
      'a',
    ],
    ['inside a class', z.object({ id, a: point.transform((a) => new Point(a)) }), { a: { x: 1 } }, 'a'],
    ['inside a number', z.object({ id, a: point.transform(({ x }) => x) }), { a: { x: 1 } }, 'a'],
    [
      'unchecked, inside a class',
      z.object({ id, a: z.any().transform((a) => new Point(a)) }),
      { a: { x: 1, y: 2 } },
    ],
    [
      'inside a Map',
      z.object({ id, a: z.record(id, z.any()).transform((a) => new Map(Object.entries(a))) }),
      { a: { x: 1 } },
    ],
    [
      'in a union',
      z.union([z.object({ id, a: z.number() }), z.object({ id, b: id })]).transform(({ id }) => ({ id })),
      { a: 1 },
    ],
    ['converted', z.object({ id, a: z.coerce.number() }), { a: '1' }],
    ['the key, which the schema lacks', z.object({ a: z.number() }), { a: 1 }],
  ])('%s', async (_, schema, fields: any, nested = undefined) => {
    const { open, stored } = await users('a handler', { state: stateOf(schema) })
    const given = {
      id: 'a',
      ...fields,
      ...secret,
      ...(nested && { [nested]: { ...fields[nested], ...secret } }),
    }
    await (await open()).write((tx) => tx.users.insert(given)).confirmed
    expect((await stored('user')).a).toEqual({ id: 'a', ...fields })
  })
})

test('a value that the schema replaces still takes the place of the old one, and a converted key stays', async () => {
  const schema = z.object({
    id: z.coerce.number(),
    count: z.preprocess((text) => Number(text) || 0, z.number()),
  })
  const { open, stored } = await users('a handler', { state: stateOf(schema) })
  const ann = await open()
  ann.write((tx) => tx.users.insert({ id: '7', count: '5' }))
  await ann.write((tx) => tx.users.update('7', (row) => void (row.count = ''))).confirmed
  expect([ann.collections.users.get('7').count, (await stored('user'))[7].id]).toEqual([0, '7'])
})

describe('a handler whose schema lacks a field', () => {
  const events = [put({ ...known, locked: true })]
  const edits = [
    ['sets it', (row) => void (row.admin = true), 'users.admin'],
    ['sets it in an object', (row) => void (row.profile.admin = true), 'users.profile.admin'],
    ['sets it in a list', (row) => void row.phones.push({ number: '2', admin: true }), 'users.phones.admin'],
    ['removes it', (row) => void delete row.locked, 'users.locked'],
  ] as const

  test.each(edits)('keeps a write that %s queued, for an instance that has it', async (_, recipe) => {
    const scene = await users('a handler', { state, events })
    const ann = await scene.open({ state: newer })
    const first = ann.write((tx) => tx.users.insert({ id: 'b', name: 'Bob' }))
    const write = ann.write((tx) => tx.users.update('a', (row) => void [recipe(row), (row.name = 'Anna')]))
    await first.confirmed
    await until(() => ann.outbox.get(write.id).attempts > 2)
    expect([stateOfWrite(ann, write), (await scene.stored('user')).a]).toEqual(['queued', events[0].value])
    expect(scene.errors).toHaveLength(1)
    scene.handle = await scene.startHandler({ state: newer })
    await write.confirmed
    const expected = structuredClone({ ...events[0].value, name: 'Anna' })
    recipe(expected)
    expect((await scene.stored('user')).a).toEqual(expected)
  })

  test.each(edits)('refuses a write that %s, if no such instance comes', async (_, recipe, field) => {
    const scene = await users('a handler', { state, events, handler: { limits: { unknownMutatorMs: 1 } } })
    const write = (await scene.open({ state: newer })).write((tx) => tx.users.update('a', recipe))
    expect(await failureOf(write)).toMatchObject({ code: 'refused', message: expect.stringContaining(field) })
    expect((await scene.stored('user')).a).toEqual(events[0].value)
  })

  test('refuses it at once if allow forbids it', async () => {
    const scene = await users('a handler', { state, handler: { allow: ({ after }) => !after.admin } })
    const write = (await scene.open({ state: newer })).write((tx) =>
      tx.users.insert({ ...known, admin: true }),
    )
    expect([(await failureOf(write)).message, await scene.stored('user')]).toEqual([
      expect.stringMatching(/not allowed/),
      {},
    ])
  })

  test('holds back a call with an argument that it lacks, which a device of its own release does not send', async () => {
    const scene = await users('a handler', { state, mutators })
    await (await scene.open()).mutate.rename({ name: 'Ann', ...secret }).confirmed
    const rename = { ...mutators.rename, args: z.object({ name: z.string(), title: z.string() }) }
    const bob = await scene.open({ mutators: { rename } })
    const write = bob.mutate.rename({ name: 'Bob', title: 'Dr' })
    await until(() =>
      scene.proxies.get(bob).requests.some((request) => isAppend(request) && request.status === 503),
    )
    expect((await scene.stored('user')).a.name).toBe('Ann')
    scene.handle = await scene.startHandler({ mutators: { rename } })
    await write.confirmed
  })

  test('holds back a call whose arguments go into a row, unless the device has dropped the field too', async () => {
    const scene = await users('a handler', { state, mutators })
    await (await scene.open()).mutate.create(leaky).confirmed
    const bob = await scene.open({ state: newer })
    const write = bob.mutate.create({ id: 'b', name: 'Bob', title: 'Dr' })
    await until(() => bob.outbox.get(write.id).attempts > 2)
    expect(await scene.stored('user')).toEqual({ a: known })
    scene.handle = await scene.startHandler({ state: newer })
    await write.confirmed
    expect((await scene.stored('user')).b.title).toBe('Dr')
  })

  test.each([
    ['copied to another item', (row) => void row.phones.unshift({ ...row.phones[0], number: '2' })],
    [
      'moved to another item',
      (row) => void (row.phones = [{ number: '1' }, { ...row.phones[0], number: '2' }]),
    ],
    ['a value that its schema would replace', (row) => void (row.role = 'admin')],
  ])('refuses a field that is %s', async (_, recipe) => {
    const catching = stateOf(z.object({ ...shape, role: z.enum(['user']).catch('user') }))
    const row = { ...leaky, role: 'user' }
    const scene = await users('a handler', {
      state: catching,
      events: [put(row)],
      handler: { limits: { unknownMutatorMs: 1 } },
    })
    await failureOf((await scene.open({ state: newer })).write((tx) => tx.users.update('a', recipe)))
    expect((await scene.stored('user')).a).toEqual(row)
  })

  test('takes a write of release 0.2 without it', async () => {
    const { handle, stored } = await users('a handler', { state })
    expect((await handle(pushRequest([{ id: 'old', events: [put(leaky)] }]))).status).toBe(200)
    expect(await stored('user')).toEqual({ a: known })
  })

  test.each([
    ['takes one that migrate drops by name', ({ retired, ...row }) => row, 'confirmed'],
    ['does not take one that migrate only fails to copy', ({ id, name }) => ({ id, name }), 'refused'],
  ])('%s', async (_, migrate, outcome) => {
    const handler = { limits: { unknownMutatorMs: 1 } }
    const scene = await users('a handler', { state: stateOf(z.object(shape), { migrate }), handler })
    const write = (await scene.open({ state: newer })).write((tx) =>
      tx.users.insert({ id: 'a', name: 'Ann', retired: 1 }),
    )
    expect(
      await write.confirmed.then(
        () => 'confirmed',
        ({ code }) => code,
      ),
    ).toBe(outcome)
  })

  test('finds 50,000 of them with a few runs of the schema', async () => {
    let runs = 0
    const counted = stateOf(z.preprocess((row) => (runs++, row), z.object(shape)))
    const { handle, stored } = await users('a handler', { state: counted })
    const many = Object.fromEntries(Array.from({ length: 50_000 }, (_, at) => [`f${at}`, { at }]))
    await handle(pushRequest([{ id: 'many', events: [put({ ...known, ...many })] }]))
    expect([await stored('user'), runs < 10]).toEqual([{ a: known }, true])
  })
})

describe('the builder of a partial update', () => {
  const entries = { id: v.string(), name: v.string(), profile: v.object({ bio: v.string() }) }
  const fields = { id: z.string(), name: z.string(), profile: z.object({ bio: z.string() }) }
  const bot = { id: z.string(), owner: z.string() }
  const updateWith = (schema, value) =>
    stateOf(schema, { updates: 'merge' }).users.update({ key: 'a', value }).value

  test.each([
    ['an object', z.object(fields)],
    ['a strict object', z.strictObject(fields)],
    ['a refined object', z.object(fields).refine(({ name }) => name.length > 0)],
    ['a transformed object', z.object(fields).transform((row) => ({ ...row, initial: row.name[0] }))],
    ['a union', z.union([z.object(fields), z.object(bot)])],
    ['an object of Valibot', v.object(entries)],
    ['a pipe of Valibot', v.pipe(v.object(entries), v.readonly())],
  ])('leaves out what %s does not know', (_, schema) => {
    const value = { profile: { bio: 'Hello', token: 'secret' }, ...secret }
    expect(updateWith(schema, value)).toEqual({ profile: { bio: 'Hello' } })
    expect(updateWith(schema, { id: 'a', name: 'Ann', ...secret })).toEqual({ id: 'a', name: 'Ann' })
  })

  test.each([
    ['a loose object', z.looseObject(fields)],
    ['a loose object of Valibot', v.looseObject(entries)],
    ['a record', z.record(z.string(), z.unknown())],
    ['a union with a loose member', z.union([z.object(fields), z.looseObject(bot)])],
  ])('keeps every field for %s', (_, schema) => {
    expect(updateWith(schema, secret)).toEqual(secret)
  })
})
