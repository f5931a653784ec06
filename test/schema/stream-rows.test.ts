import { createStateSchema } from 'streamdb'
import { memoryStorage } from 'streamdb/testing'
import * as v from 'valibot'
import { beforeAll, describe, expect, test } from 'vitest'
import { z } from 'zod'
import { errorsOf, openDB, plainRows, startServer } from '../support'

let server
beforeAll(async () => void (server = await startServer()))

const event = (operation, key, value, type = 'note') => ({ type, key, value, headers: { operation } })

async function open(state, events, options = {}) {
  const stream = await server.createStream(events)
  const settings = { streamOptions: { url: stream.url }, state, ...options }
  const db = openDB(settings)
  await db.preload()
  const append = (...more) => stream.append(...more).then(() => db.sync())
  return { db, stream, append, settings, ...db.collections }
}

describe.each([
  ['zod', z.object({ id: z.string(), at: z.string().transform((text) => new Date(text)) })],
  ['valibot', v.object({ id: v.string(), at: v.pipe(v.string(), v.toDate()) })],
])('with %s', (_name, schema) => {
  const definition = { schema, type: 'note', primaryKey: 'id' }
  const state = createStateSchema({ notes: definition })
  const at = '2020-01-02T00:00:00.000Z'

  test("a collection holds the schema's output", async () => {
    const { notes } = await open(state, [event('insert', 'a', { at, unknown: 1 })])
    expect(plainRows(notes)).toEqual([{ id: 'a', at: new Date(at) }])
  })

  test('a row is left out while its newest value fails, and the report says where and why', async () => {
    const { db, notes, append } = await open(state, [
      event('insert', 'a', { at }),
      event('insert', 'b', { at }),
    ])
    await append(event('update', 'a', { at: 5 }))
    expect([...notes.keys()]).toEqual(['b'])
    expect(errorsOf(db)).toMatchObject([{ code: 'invalid-row', position: 2, type: 'note', key: 'a' }])
    const [{ message, cause }] = errorsOf(db)
    expect(message).toContain('notes.at')
    expect(message).toContain(cause[0].message)
    await append(event('update', 'a', { at }))
    expect([...notes.keys()]).toEqual(['a', 'b'])
  })

  test('validate: false takes rows as they come, and still checks local writes', async () => {
    const trusting = createStateSchema({ notes: { ...definition, validate: false } })
    const { db, notes } = await open(trusting, [event('insert', 'a', { at: 5 })])
    expect([plainRows(notes), errorsOf(db)]).toEqual([[{ id: 'a', at: 5 }], []])
    expect(() => notes.insert({ id: 'b', at: 5 })).toThrow(/notes\.at/)
  })
})

describe('a bad message is skipped and reported, and the stream goes on', () => {
  const state = createStateSchema({ notes: { type: 'note', primaryKey: 'id' } })
  const bad = [
    [42, {}, /not a State Protocol event/],
    [{ ping: true }, {}, /not a State Protocol event/],
    [event('patch', 'k', {}), { type: 'note', key: 'k' }, /headers\.operation/],
    [event('insert', '', {}), { type: 'note', key: '' }, /key must be/],
    [event('insert', 'k', 'text'), { type: 'note', key: 'k' }, /value must be an object/],
    [event('update', 'k', null), { type: 'note', key: 'k' }, /value must be an object/],
  ]

  test.each(bad)('%j', async (message, where, cause) => {
    const { db, notes, append } = await open(state, [event('insert', 'a', {}), message])
    await append(message, event('insert', 'b', {}))
    expect([...notes.keys()]).toEqual(['a', 'b'])
    const report = { code: 'invalid-message', ...where, cause: expect.stringMatching(cause) }
    expect(errorsOf(db)).toMatchObject([1, 2].map((position) => ({ ...report, position })))
  })

  test('also when decode or the schema throws on it', async () => {
    const refuse = (value) => {
      if (value.bad) throw new Error('no good')
      return value
    }
    const schema = {
      '~standard': { version: 1, vendor: 'test', validate: (row) => ({ value: refuse(row) }) },
    }
    const { db, notes } = await open(
      createStateSchema({ notes: { type: 'note', schema } }),
      [{ bad: true }, event('insert', 'a', { bad: true }), event('insert', 'b', {})],
      { decode: refuse },
    )
    expect([...notes.keys()]).toEqual(['b'])
    expect(errorsOf(db)).toMatchObject([
      { position: 0, cause: { message: 'no good' } },
      { position: 1, key: 'a', cause: [{ message: 'no good' }] },
    ])
  })
})

describe('_seq and _firstSeq', () => {
  const state = createStateSchema({ notes: { type: 'note' }, tags: { type: 'tag' } })
  const history = [
    event('insert', 'a', {}),
    event('insert', 'b', {}, 'tag'),
    event('insert', 'c', {}),
    event('insert', 'd', {}, 'tag'),
    event('update', 'a', { n: 1 }),
    event('delete', 'b', undefined, 'tag'),
    event('insert', 'b', {}, 'tag'),
    event('upsert', 'c', { n: 1 }),
  ]
  const rowsOf = (db) => Object.values(db.collections).flatMap((collection) => collection.toArray)
  const order = (db, field) =>
    rowsOf(db)
      .sort((a, b) => a[field] - b[field])
      .map(({ key }) => key)
      .join('')
  const numbers = (db) => rowsOf(db).map(({ key, _seq, _firstSeq }) => [key, _seq, _firstSeq])

  test('run across collections, and are the same in one batch, in many, and after a reload', async () => {
    const whole = await open(state, history)
    expect([order(whole.db, '_seq'), order(whole.db, '_firstSeq')]).toEqual(['dabc', 'acdb'])
    const { db, append, settings } = await open(state, [], { storage: memoryStorage() })
    for (const message of history) await append(message)
    expect(numbers(db)).toEqual(numbers(whole.db))
    await db.close()
    const reloaded = openDB(settings)
    await reloaded.preload()
    expect(numbers(reloaded)).toEqual(numbers(whole.db))
  })

  test('put pending changes last, in the order they were made, and are not sent', async () => {
    const { db, notes, tags, stream, append } = await open(state, history)
    await db.sync()
    db.pause()
    notes.insert({ ...notes.get('c'), key: 'z' })
    tags.update('d', (row) => void (row.n = 1))
    tags.insert({ key: 'y' })
    expect([order(db, '_seq'), order(db, '_firstSeq')]).toEqual(['abczdy', 'acdbzy'])
    db.resume()
    await expect.poll(() => db.status.pendingWrites).toBe(0)
    await append(event('insert', 'e', {}))
    expect([order(db, '_seq'), order(db, '_firstSeq')]).toEqual(['abczdye', 'acdbzye'])
    expect(JSON.stringify(await stream.read())).not.toMatch(/_seq|_firstSeq|\$/)
  })
})
