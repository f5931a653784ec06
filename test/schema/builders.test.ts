import { createStateSchema, StreamDBError } from 'streamdb/schema'
import * as v from 'valibot'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'

const libraries = {
  zod: z.object({ id: z.string(), text: z.string().min(1), token: z.number().default(Math.random) }),
  valibot: v.object({
    id: v.string(),
    text: v.pipe(v.string(), v.minLength(1)),
    token: v.optional(v.number(), Math.random),
  }),
}
const note = { id: 'a', text: 'hello', token: 1 }

describe.each(Object.entries(libraries))('with %s', (_name, schema) => {
  const { notes, partial } = createStateSchema({
    notes: { schema, type: 'note', primaryKey: 'id' },
    partial: { schema, primaryKey: 'id', updates: 'merge' },
  })

  test.each(['insert', 'update', 'upsert'])('%s takes its key from the row', (operation) => {
    expect(notes[operation]({ value: note })).toStrictEqual({
      type: 'note',
      key: 'a',
      value: note,
      headers: { operation },
    })
  })

  test('update and delete carry the old row, and delete needs only a key', () => {
    expect(notes.update({ value: { ...note, text: 'new' }, oldValue: note }).old_value).toEqual(note)
    const event = { type: 'note', key: 'a', headers: { operation: 'delete' } }
    expect(notes.delete({ key: 'a' })).toStrictEqual(event)
    expect(notes.delete({ oldValue: note })).toStrictEqual({ ...event, old_value: note })
  })

  test('a given key wins, and headers cannot change the operation', () => {
    const event = notes.insert({ key: 'b', value: note, headers: { txid: 't', operation: 'delete' } })
    expect([event.key, event.headers]).toEqual(['b', { txid: 't', operation: 'insert' }])
  })

  test('a default is drawn once, into the event', () => {
    expect(notes.insert({ value: { id: 'a', text: 'x' } }).value.token).toBeTypeOf('number')
  })

  test('fields that only a device sets stay off the wire, and so do unknown ones', () => {
    const value = { ...note, extra: 1, _seq: 1, _firstSeq: 1, $key: 'a', $hasPendingWrites: true }
    for (const build of [notes.insert, notes.update, notes.upsert])
      expect(build({ value }).value).toEqual(note)
  })

  test.each([
    ['a value', () => notes.insert({ value: { ...note, text: '' } }), /notes\.text/],
    ['an old value', () => notes.delete({ oldValue: { ...note, text: 1 } }), /notes\.text/],
    ['part of a row', () => notes.update({ key: 'a', value: { token: 2 } }), /notes\.text/],
    ['no value', () => notes.update({ key: 'a' }), /must be an object/],
    ['no key', () => notes.delete({}), /notes\.id/],
    ['an empty key', () => notes.insert({ value: { ...note, id: '' } }), /notes\.id/],
    ['what JSON loses', () => notes.insert({ value: { ...note, tags: new Set() } }), /notes\.tags/],
  ])('a builder refuses %s, and names the place', (_what, build, message) => {
    expect(build).toThrow(message)
    expect(build).toThrow(StreamDBError)
  })

  test('a merging collection builds partial updates, but only whole inserts', () => {
    expect(partial.update({ key: 'a', value: { token: 2 } }).value).toEqual({ token: 2 })
    expect(() => partial.insert({ key: 'a', value: { token: 2 } })).toThrow(/partial\.text/)
  })
})

test('type and primaryKey have defaults, and a schema is optional', () => {
  const { runs } = createStateSchema({ runs: {} })
  expect([runs.type, runs.primaryKey]).toEqual(['state:runs', 'key'])
  expect(runs.insert({ value: { key: 7 } })).toMatchObject({
    type: 'state:runs',
    key: '7',
    value: { key: 7 },
  })
})

test("an event holds the schema's input, in its JSON form", () => {
  const schema = z.object({ key: z.string(), at: z.coerce.date(), n: z.number().transform((n) => n + 1) })
  const { value } = createStateSchema({ rows: { schema } }).rows.insert({
    value: { key: 'a', at: new Date(0), n: 1 },
  })
  expect(value).toEqual({ key: 'a', at: '1970-01-01T00:00:00.000Z', n: 1 })
})

test.each([
  [{ a: { type: 'x' }, b: { type: 'x' } }, /Duplicate event type "x"/],
  [{ a: { schema: { parse() {} } } }, /a\.schema must be a Standard Schema/],
  [{ a: { updates: 'patch' } }, /a\.updates/],
  [{ a: { syncMode: 'later' } }, /a\.syncMode/],
])('createStateSchema refuses %j', (definitions, message) => {
  expect(() => createStateSchema(definitions)).toThrow(message)
})

test('an asynchronous schema is named as the fault', () => {
  const { rows } = createStateSchema({ rows: { schema: v.objectAsync({ key: v.string() }) } })
  expect(() => rows.insert({ value: { key: 'a' } })).toThrow(/not synchronous/)
})

test('a collection that is declared with no schema has one that takes any row', () => {
  expect(createStateSchema({ notes: {} }).notes.schema['~standard'].validate(note)).toEqual({ value: note })
})

test('a partial update of a union must fit one of its members', () => {
  const member = (kind, name) => z.object({ id: z.string(), kind: z.literal(kind), name })
  const members = [member('a', z.string()), member('b', z.boolean())] as const
  for (const schema of [z.union(members), z.discriminatedUnion('kind', members)]) {
    const { rows } = createStateSchema({ rows: { schema, primaryKey: 'id', updates: 'merge' } })
    expect(() => rows.update({ value: { id: '1', name: 42 } })).toThrow('rows.name')
    expect(rows.update({ value: { id: '1', name: true } }).value).toEqual({ id: '1', name: true })
  }
})
