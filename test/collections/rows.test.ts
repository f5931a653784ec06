// What a collection gives for a row, on every version of TanStack DB.
import { eq, queryOnce } from '@tanstack/db'
import { createStateSchema } from 'streamdb'
import { createTestStream } from 'streamdb/testing'
import * as v from 'valibot'
import { describe, expect, inject, test } from 'vitest'
import { z } from 'zod'
import { errorsOf, openDB } from '../support'
import { ids, live, MODES, open } from './world'

const all = (todos) => (q) => q.from({ todo: todos })

describe.each(MODES)('%s', (_, mode) => {
  test('a numeric id finds its row', async () => {
    const { db, todos } = await open([{ id: 7 }], mode)
    const [row] = await live(all(todos)).toArrayWhenReady()
    expect([row.id, todos.has(row.id), todos.get(row.id), todos.has(8)]).toEqual([
      7,
      true,
      todos.get('7'),
      false,
    ])
    expect(await queryOnce((q) => all(todos)(q).where(({ todo }) => eq(todo.id, 7)))).toHaveLength(1)
    db.write((tx) => tx.todos.update(7, (draft) => void (draft.copy = tx.todos.get(7).id)))
    expect(todos.get(7).copy).toBe(7)
  })

  test('a row of a class keeps its getters and methods, and sends neither', async () => {
    class Person {
      #title = 'Dr'
      constructor(fields) {
        Object.assign(this, fields)
      }
      get label() {
        return `${this.#title} ${this.name}`
      }
      greet(word) {
        return `${word}, ${this.label}`
      }
    }
    const schema = z.object({ id: z.string(), name: z.string() }).transform((fields) => new Person(fields))
    const { db, stream, todos } = await open([{ id: 'a', name: 'Ann' }], { ...mode, schema })
    const query = live((q) => all(todos)(q).where(({ todo }) => eq(todo.label, 'Dr Amy')))
    todos.update('a', (draft) => void (draft.name = 'Amy'))
    await expect.poll(() => query.toArray.map((row) => row.greet('Hi'))).toEqual(['Hi, Dr Amy'])
    await db.flush()
    expect([todos.get('a').label, stream.sent[0].value]).toEqual(['Dr Amy', { id: 'a', name: 'Amy' }])
  })

  test.each([
    ['zod', z.object({ id: z.string(), _seq: z.number().optional() })],
    ['valibot', v.object({ id: v.string(), _seq: v.optional(v.number()) })],
  ])('a field named _seq in a %s schema is reported by name, once', async (_, schema) => {
    const { db, todos } = await open([], { ...mode, schema })
    await live(all(todos)).preload()
    for (const id of 'ab') todos.insert({ id, _seq: 5 })
    await db.flush()
    expect(errorsOf(db).map(({ message }) => message)).toEqual([expect.stringMatching(/todos.*"_seq"/)])
  })

  test('live queries go on after cleanup() and preload()', async () => {
    const { db, todos, put } = await open([{ id: 'a' }], mode)
    const queries = [
      live(all(todos)),
      live((q) =>
        all(todos)(q)
          .orderBy(({ todo }) => todo.id)
          .limit(5),
      ),
    ]
    await Promise.all(queries.map((query) => query.preload()))
    await todos.cleanup()
    await todos.preload()
    put({ id: 'b' })
    await db.sync()
    for (const query of queries)
      await expect.poll(() => [query.status, ids(query)]).toEqual(['ready', ['a', 'b']])
    await Promise.all(queries.map((query) => query.cleanup()))
    await todos.cleanup()
    expect([todos.status, todos.size]).toEqual(['cleaned-up', 0])
  })

  test('$hasPendingWrites lasts until the write is confirmed, also in a filter', async () => {
    const { db, stream, todos } = await open([{ id: 'a' }], mode)
    const pending = live((q) => all(todos)(q).where(({ todo }) => eq(todo.$hasPendingWrites, true)))
    const release = stream.hold()
    todos.insert({ id: 'b' })
    await expect.poll(() => ids(pending)).toEqual(['b'])
    release()
    await db.flush()
    await expect.poll(() => ids(pending)).toEqual([])
  })
})

test('transactions and actions settle with when(), and with isPersisted where TanStack DB has it', async () => {
  const db = openDB({
    streamOptions: createTestStream().streamOptions,
    state: createStateSchema({ rows: {} }),
    actions: ({ db }) => ({
      add: { onMutate: () => void db.collections.rows.insert({ key: 'b' }), mutationFn: async () => {} },
    }),
  })
  for (const transaction of [db.collections.rows.insert({ key: 'a' }), db.actions.add()]) {
    expect(await transaction.when('settled')).toBe(transaction)
    if (inject('tanstackHome').includes('tanstack-1.0')) expect(transaction).not.toHaveProperty('isPersisted')
    else {
      expect(await transaction.isPersisted.promise).toBe(transaction)
      expect(transaction.isPersisted.isPending()).toBe(false)
    }
  }
})

describe('a bad write', () => {
  const schema = z.object({ id: z.string(), name: z.string(), n: z.number() })

  test.each([
    ['insert', ({ todos }) => todos.insert({ id: 'b', name: 42 })],
    ['update', ({ todos }) => todos.update('a', (draft) => void (draft.name = 42))],
    ['db.write', ({ db }) => db.write((tx) => tx.todos.insert({ id: 'b', name: 42 }))],
  ])('has the caller of %s in its stack', async (_, write) => {
    const world = await open([{ id: 'a', name: '', n: 0 }], { schema })
    const theCaller = () => void write(world)
    expect(theCaller).toThrow(expect.objectContaining({ stack: expect.stringContaining('theCaller') }))
  })

  test("is refused by the update builder of updates: 'merge' for the fields that are given", () => {
    const { users } = createStateSchema({ users: { schema, primaryKey: 'id', updates: 'merge' } })
    expect(() => users.update({ value: { id: 'a', name: 42 } })).toThrow(/users\.name/)
    expect(users.update({ value: { id: 'a', name: 'Ann' } }).value).toEqual({ id: 'a', name: 'Ann' })
  })
})
