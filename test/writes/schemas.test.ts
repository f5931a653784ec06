import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { plainRows } from '../support'
import {
  drained,
  edit,
  insert,
  put,
  record,
  shown,
  stateOf,
  thrownBy,
  todo,
  worldsOnOneServer,
} from './world'
import * as v from 'valibot'

const world = worldsOnOneServer()
const withFields = (fields) => stateOf(z.object({ id: z.string(), text: z.string(), ...fields }))
const ISO = '2030-01-02T03:04:05.000Z'

class Money {
  constructor(cents) {
    this.cents = cents
  }
  format() {
    return (this.cents / 100).toFixed(2)
  }
}

describe('a write that fails the schema', () => {
  const valibot = v.object({
    id: v.string(),
    text: v.string(),
    style: v.optional(v.object({ size: v.number() })),
  })
  describe.each([
    ['zod', {}],
    ['valibot', { state: stateOf(valibot) }],
    ['validate: false', { state: stateOf(valibot, { validate: false }) }],
  ])('with %s', (_, options) => {
    test('throws at once, names the field, and changes nothing', async () => {
      const { db, todos } = await world({ ...options, rows: [todo('a')] })
      const states = record(todos, () => plainRows(todos))
      for (const [field, change] of [
        ['text', () => todos.insert([todo('b'), { id: 'c', text: 5 }])],
        ['text', () => todos.update('a', (row) => void delete row.text)],
        ['style.size', () => todos.update('a', (row) => void (row.style = { size: 'big' }))],
      ]) {
        expect(thrownBy(change)).toMatchObject({
          code: 'invalid-write',
          message: expect.stringContaining(`todos.${field}`),
        })
      }
      expect([states, db.outbox.size]).toEqual([[[todo('a')]], 0])
    })
  })
})

describe('transforms', () => {
  test('an update beside a Date, a class instance and a transform that is not idempotent', async () => {
    const state = withFields({
      due: z.iso.datetime().transform((text) => new Date(text)),
      price: z.number().transform((cents) => new Money(cents)),
      title: z.string().transform((text) => `${text}!`),
    })
    const input = todo('a', { due: ISO, price: 250, title: 'hi' })
    const { db, todos, written, open } = await world({ state, storage: memoryStorage() })
    const check = (row) => {
      expect([row.due, row.price.format(), row.title]).toEqual([new Date(ISO), '2.50', 'hi!'])
    }
    todos.insert(input)
    check(todos.get('a'))
    await drained(db)
    todos.update('a', (row) => {
      expect({ ...row }).toEqual(input)
      row.text = 'edited'
    })
    check(todos.get('a'))
    db.write((tx) => check(tx.todos.get('a')))
    await db.close()

    const next = open()
    await next.preload()
    check(next.collections.todos.get('a'))
    await drained(next)
    check(next.collections.todos.get('a'))
    expect((await written()).map(({ value }) => value)).toEqual([input, { ...input, text: 'edited' }])
  })

  test('a Date travels as ISO text', async () => {
    const { db, written } = await world({ state: withFields({ due: z.coerce.date() }) })
    insert(db, 'a', { due: new Date(0) })
    await edit(db, 'a', { due: new Date(ISO) }).confirmed
    expect((await written()).map(({ value }) => value.due)).toEqual([new Date(0).toISOString(), ISO])
    expect(shown(db, 'a').due).toEqual(new Date(ISO))
  })

  test('a Date whose text the schema would reject throws, and says how to mend the schema', async () => {
    const { db } = await world({ state: withFields({ due: z.date().optional() }), rows: [todo('a')] })
    for (const change of [
      () => insert(db, 'b', { due: new Date() }),
      () => edit(db, 'a', { due: new Date() }),
    ])
      expect(thrownBy(change).message).toMatch(/todos\.due.*z\.coerce\.date\(\)/)
  })

  test('a numeric key stays a number in the row, and is text on the wire', async () => {
    const { db, todos, written } = await world({ state: withFields({ id: z.number() }) })
    todos.insert({ id: 7, text: 'seven' })
    todos.update('7', (row) => void (row.text = 'VII'))
    await drained(db)
    expect(shown(db, '7')).toEqual({ id: 7, text: 'VII' })
    expect(await written()).toMatchObject([1, 2].map(() => ({ key: '7', value: { id: 7 } })))
  })

  test('a row whose value lacks its key can be updated', async () => {
    const { db, stream } = await world()
    await stream.append({ ...put(todo('a')), value: { text: 'a' } })
    await db.sync()
    await edit(db, 'a', { done: true }).confirmed
    expect(shown(db, 'a')).toEqual(todo('a', { done: true }))
  })
})

describe('defaults', () => {
  const random = () => crypto.randomUUID()
  const laterEachTime = () => new Date(Math.floor(Math.random() * 1e12))
  test.each([
    ['a random text', z.string().default(random)],
    ['a random number', z.number().default(Math.random)],
    ['a uuid', z.uuid().default(random)],
    ['a nested one', z.object({ seed: z.string().default(random) }).prefault({})],
    ['a list', z.array(z.string()).default(() => [random()])],
    ['a coerced Date', z.coerce.date().default(laterEachTime)],
    [
      'ISO text that becomes a Date',
      z
        .string()
        .default(() => laterEachTime().toISOString())
        .transform((text) => new Date(text)),
    ],
    [
      'a number that becomes a Date',
      z
        .number()
        .default(() => laterEachTime().getTime())
        .transform((time) => new Date(time)),
    ],
  ])('%s is drawn once, at insert, and sent', async (_, extra) => {
    const { db, todos, open, written } = await world({ state: withFields({ extra }) })
    todos.insert(todo('a'))
    const values = record(todos, () => todos.get('a').extra)
    await edit(db, 'a', { text: 'edited' }).confirmed
    const peer = open()
    await peer.preload()
    expect(values).toEqual([shown(peer, 'a').extra])
    expect((await written())[0].value.extra).toBeDefined()
  })

  test('a default key names the row, also with valibot', async () => {
    const state = stateOf(v.object({ id: v.optional(v.string(), random), text: v.string() }))
    const { db, todos, written } = await world({ state })
    const [{ key }] = todos.insert({ text: 'x' }).mutations
    await drained(db)
    expect(plainRows(todos)).toEqual([{ id: key, text: 'x' }])
    expect(await written()).toMatchObject([{ key, value: { id: key } }])
  })

  test('a field that a transform derives is not sent', async () => {
    const schema = z.object({ id: z.string(), text: z.string() })
    const state = stateOf(schema.transform((row) => ({ ...row, length: row.text.length, at: new Date(0) })))
    const { db, written } = await world({ state })
    await insert(db, 'abc').confirmed
    expect([shown(db, 'abc').length, (await written())[0].value]).toEqual([3, todo('abc')])
  })

  test('a default Date whose text the schema would reject throws, or every reader would draw its own', async () => {
    const { db } = await world({ state: withFields({ at: z.date().default(() => new Date()) }) })
    expect(thrownBy(() => insert(db, 'a')).message).toMatch(/todos\.at.*z\.coerce\.date\(\)/)
  })

  test('a random default that cannot be sent throws, for the same reason', async () => {
    const code = z
      .string()
      .default(random)
      .transform((text) => `#${text}`)
    const { db } = await world({ state: withFields({ code }) })
    expect(thrownBy(() => insert(db, 'a'))).toMatchObject({
      code: 'invalid-write',
      message: expect.stringContaining('todos.code'),
    })
    insert(db, 'a', { code: 'given' })
    expect(shown(db, 'a').code).toBe('#given')
  })

  test('a fixed default under a transform that is not idempotent is applied once', async () => {
    const code = z
      .string()
      .default('x')
      .transform((text) => `#${text}`)
    const { db } = await world({ state: withFields({ code }) })
    insert(db, 'a')
    await edit(db, 'a', { text: 'edited' }).confirmed
    expect(shown(db, 'a').code).toBe('#x')
  })
})
