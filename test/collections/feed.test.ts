import { eq, gt, gte, lt, queryOnce } from '@tanstack/db'
import { describe, expect, test } from 'vitest'
import { errorsOf, until } from '../support'
import { create, hanging, ids, live, MODES, numbered, onDemand, open } from './world'

const all = (todos) => (q) => q.from({ todo: todos })
const firstThree = (todos) => (q) =>
  all(todos)(q)
    .orderBy(({ todo }) => todo.n)
    .limit(3)

describe.each(MODES)('%s', (_, mode) => {
  test('destroy takes every row while an action persists, and none returns when it ends', async () => {
    const { db, todos, put } = await open(numbered(3), mode)
    const queries = [live(all(todos)), live(firstThree(todos))]
    const fail = hanging(() => {
      todos.delete('r0')
      todos.update('r1', (row) => void row.n++)
      todos.insert({ id: 'mine', n: 0 })
    })
    put({ id: 'late', n: 0 })
    await db.sync()
    await db.destroy()
    expect([todos, ...queries].flatMap(ids)).toEqual([])
    await fail()
    expect([todos, ...queries].flatMap(ids)).toEqual([])
  })

  test('the first load shows beside an action that began before it', async () => {
    const { db, todos } = create([{ id: 'a' }], mode)
    const query = live(all(todos))
    hanging(() => todos.insert({ id: 'mine' }))
    await db.preload()
    await query.preload()
    expect([ids(todos), ids(query)]).toEqual([
      ['a', 'mine'],
      ['a', 'mine'],
    ])
  })

  test.each(['first', 'last'])(
    'an index in descending order with nulls %s changes no filter',
    async (nulls) => {
      const { todos } = await open(
        [{ id: 'a', n: 1 }, { id: 'b', n: 5 }, { id: 'c', n: null }, { id: 'd' }],
        mode,
      )
      const ordered = live((q) =>
        all(todos)(q)
          .orderBy(({ todo }) => todo.n, { direction: 'desc', nulls })
          .limit(10),
      )
      await ordered.preload()
      const found = []
      for (const compare of [gt, gte, lt]) {
        const options = { includeInitialState: true, where: (todo) => compare(todo.n, 3) }
        todos.subscribeChanges((changes) => found.push(changes.map(({ key }) => key)), options)
      }
      expect([ordered.size, ...found]).toEqual([4, ['b'], ['b'], ['a']])
    },
  )
})

describe('on demand', () => {
  test('a window that grows has no gap before a row that another query holds', async () => {
    const { db, todos, put } = await open([{ id: 'last', n: 99 }], onDemand)
    const [window, other] = [
      live(firstThree(todos)),
      live((q) => all(todos)(q).where(({ todo }) => eq(todo.n, 99))),
    ]
    await Promise.all([window.preload(), other.preload()])
    put(...numbered(20))
    await db.sync()
    await window.utils.setWindow({ limit: 5 })
    expect(ids(window)).toEqual(['r0', 'r1', 'r2', 'r3', 'r4'])
  })

  test('a new query gets a row that an action holds back from another query', async () => {
    const { db, todos, put } = await open([{ id: 'a' }], onDemand)
    await live(all(todos)).preload()
    hanging(() => todos.insert({ id: 'mine' }))
    put({ id: 'late' })
    await db.sync()
    expect(await queryOnce((q) => all(todos)(q).where(({ todo }) => eq(todo.id, 'late')))).toHaveLength(1)
  })

  test('a listener that throws is reported, and breaks no query', async () => {
    const { db, todos } = await open(numbered(5), onDemand)
    todos.subscribeChanges(() => {
      throw new Error('A bug.')
    })
    expect(await queryOnce(all(todos))).toHaveLength(5)
    await until(() => errorsOf(db).length)
    expect(errorsOf(db)[0]).toMatchObject({ code: 'callback-failed', cause: { message: 'A bug.' } })
  })
})
