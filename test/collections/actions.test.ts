import { createTransaction } from '@tanstack/db'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { z } from 'zod'
import { Subsets } from '../../src/collections/subsets'
import { until } from '../support'
import { hanging, ids, live, MODES, numbered, onDemand, open } from './world'

const act = (change) => createTransaction({ mutationFn: async () => {} }).mutate(change)
const manual = () => createTransaction({ autoCommit: false, mutationFn: async () => {} })
const watch = (collection, listener) => collection.subscribeChanges(listener, { includeInitialState: false })

describe('an edit that was rolled back', () => {
  test('with optimistic: false can be tried again', async () => {
    const { todos } = await open([{ id: 'a', done: false }])
    const finish = () => todos.update('a', { optimistic: false }, (row) => void (row.done = true))
    await hanging(finish)()
    expect(act(finish).mutations.map(({ changes }) => changes)).toEqual([{ done: true }])
  })

  test('with optimistic: false is not in the next draft', async () => {
    const { todos } = await open([{ id: 'a', n: 1 }])
    await hanging(() => todos.update('a', { optimistic: false }, (row) => void (row.n += 100)))()
    expect(act(() => todos.update('a', (row) => void row.n++)).mutations[0].changes).toEqual({ n: 2 })
  })

  test('is not in the draft of another open transaction', async () => {
    const { todos } = await open([{ id: 'a', n: 1, m: 1 }])
    const [older, newer] = [manual(), manual()]
    newer.mutate(() => todos.update('a', (row) => void (row.m = 2)))
    older.mutate(() => todos.update('a', (row) => void (row.n = 100)))
    older.rollback({ isSecondaryRollback: true })
    newer.mutate(() => todos.update('a', (row) => void row.n++))
    expect(todos.get('a')).toMatchObject({ n: 2, m: 2 })
  })
})

describe.each(MODES)('%s', (_, mode) => {
  test.each([true, false])("an action's rows sort last, in order, with validate: %s", async (validate) => {
    const schema = z.object({ id: z.string(), n: z.number().optional() })
    const { todos, stream } = await open([{ id: 'a' }, { id: 'b' }], { ...mode, schema, validate })
    stream.hold()
    const [byFirst, byLast] = ['_firstSeq', '_seq'].map((field) =>
      live((q) =>
        q
          .from({ todo: todos })
          .orderBy(({ todo }) => todo[field])
          .limit(10),
      ),
    )
    todos.insert({ id: 'z' })
    const { mutations } = manual().mutate(() => {
      todos.insert([{ id: 'y' }, { id: 'x' }])
      todos.update('a', (row) => void (row.n = 1))
    })
    todos.insert({ id: 'w' })
    await expect.poll(() => [ids(byFirst).join(''), ids(byLast).join('')]).toEqual(['abzyxw', 'bzyxaw'])
    expect(mutations.map(({ changes }) => changes)).toEqual([{ id: 'y' }, { id: 'x' }, { n: 1 }])
  })

  test("a listener's write is sent, though an action caused the change", async () => {
    const { todos, stream } = await open([{ id: 'a' }, { id: 'b' }], mode)
    watch(
      todos,
      vi.fn().mockImplementationOnce(() => todos.insert({ id: 'audit' })),
    )
    const { mutations } = act(() => ['a', 'b'].forEach((key) => todos.delete(key)))
    expect(mutations.map(({ key }) => key)).toEqual(['a', 'b'])
    await expect.poll(() => stream.sent.map(({ key }) => key)).toEqual(['audit'])
  })

  test("a live query's listener sends with db.write", async () => {
    const { db, todos, stream } = await open([{ id: 'a' }], mode)
    const query = live((q) => q.from({ todo: todos }))
    watch(
      query,
      vi.fn().mockImplementationOnce(() => db.write((tx) => tx.todos.insert({ id: 'audit' }))),
    )
    act(() => todos.delete('a'))
    await expect.poll(() => stream.sent.map(({ key }) => key)).toEqual(['audit'])
  })

  test('with validate: false an action cannot insert over a row', async () => {
    const { todos } = await open([{ id: 'a' }], { ...mode, validate: false })
    expect(() => act(() => todos.insert({ id: 'a' }))).toThrow(/already exists/)
  })

  describe('after cleanup()', () => {
    async function cleaned() {
      const { todos } = await open([{ id: 'a' }], mode)
      await todos.cleanup()
      return todos
    }

    test('a watcher gets the rows, and gets them again at the next restart', async () => {
      const todos = await cleaned()
      watch(todos, () => {})
      expect(ids(todos)).toEqual(['a'])
      await todos.cleanup()
      todos.insert({ id: 'b' })
      expect(ids(todos)).toEqual(['a', 'b'])
    })

    test('an action can update', async () => {
      const todos = await cleaned()
      hanging(() => todos.update('a', (row) => void (row.n = 1)))
      expect(todos.get('a').n).toBe(1)
    })
  })
})

test('a listener reads its own write through db.write, and from the collection afterwards', async () => {
  const { db, todos } = await open([])
  const seen = []
  const listener = () => {
    todos.insert({ id: 'b' })
    db.write((tx) => seen.push(todos.has('b'), !!tx.todos.get('b')))
  }
  watch(todos, vi.fn().mockImplementationOnce(listener))
  todos.insert({ id: 'a' })
  expect([...seen, todos.has('b')]).toEqual([false, true, true])
})

test('outside a transaction optimistic: false has no effect, and a repeated key is deleted once', async () => {
  const { todos } = await open([{ id: 'a' }])
  expect(todos.delete(['a', 'a'], { optimistic: false }).mutations).toHaveLength(1)
  expect(todos.size).toBe(0)
})

describe('on demand, an action', () => {
  test('that throws lets go of its rows', async () => {
    const { todos } = await open([{ id: 'a' }], onDemand)
    expect(() => act(() => [todos.delete('a'), todos.delete('missing')])).toThrow(/missing/)
    await until(() => todos.size === 0)
  })

  test('makes one demand for all its keys', async () => {
    const rows = numbered(300)
    const { todos } = await open(rows, onDemand)
    const unload = vi.spyOn(Subsets.prototype, 'unload')
    onTestFinished(() => unload.mockRestore())
    const fail = hanging(() => rows.forEach(({ id }) => todos.update(id, (row) => void row.n++)))
    expect(todos.size).toBe(300)
    await fail()
    await until(() => todos.size === 0)
    expect(unload).toHaveBeenCalledTimes(1)
  })
})
