import { createStateSchema } from 'streamdb'
import { createTestStream } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { openDB } from '../support'

const fields = { id: z.string(), text: z.string() }
const value = { id: 'a', text: 'private' }

describe.each([
  ['mistyped', { schema: z.object(fields), primaryKey: 'ID' }, 'ID'],
  ['mistyped, with a strict schema', { schema: z.strictObject(fields), primaryKey: 'ID' }, 'ID'],
  ['mistyped, with no schema', { primaryKey: 'ID' }, 'ID'],
  ['left out', { schema: z.object(fields) }, 'key'],
])('a primaryKey that is %s', (_name, todos, primaryKey) => {
  const state = createStateSchema({ todos })
  const open = () => openDB({ streamOptions: createTestStream().streamOptions, state })

  test.each([
    ['a builder', () => state.todos.insert({ value })],
    ['an insert', () => open().collections.todos.insert(value)],
    ['db.write', () => open().write((tx) => tx.todos.upsert(value))],
  ])('is named as the cause by %s', (_how, write) => {
    const message =
      `This row of todos has no field "${primaryKey}", which is the collection's primaryKey. ` +
      'Its fields are: id, text. Correct primaryKey in createStateSchema, or give the row that field.'
    expect(write).toThrow(expect.objectContaining({ code: 'invalid-write', message }))
  })
})

test('a key field that the schema does not list is filled from the event', async () => {
  const state = createStateSchema({ todos: { schema: z.object({ text: z.string() }), primaryKey: 'id' } })
  const stream = createTestStream()
  stream.append(state.todos.insert({ key: 'a', value: { text: 'hi' } }))
  const db = openDB({ streamOptions: stream.streamOptions, state })
  await db.preload()
  expect(db.collections.todos.get('a')).toMatchObject({ id: 'a', text: 'hi' })
})
