import { createEffect, eq, queryOnce } from '@tanstack/db'
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest'
import { onCleanup, until } from '../support'
import { create, hanging, ids, live, MODES, numbered, onDemand, open } from './world'

const microtasks = () => new Promise(setImmediate)
const all = (q, todos) => q.from({ todo: todos })
const window = (q, todos) =>
  all(q, todos)
    .orderBy(({ todo }) => todo.n)
    .limit(3)
const SHAPES = Object.entries({
  'plain query': all,
  window,
  'window with a join': (q, todos) =>
    window(q, todos)
      .leftJoin({ parent: todos }, ({ todo, parent }) => eq(todo.parent, parent.id))
      .select(({ todo }) => ({ id: todo.id })),
})

beforeEach(() => {
  vi.spyOn(console, 'warn')
})
afterEach(() => {
  const warnings = console.warn.mock.calls
  vi.restoreAllMocks()
  expect(warnings).toEqual([])
})

async function refuse({ db, gate }) {
  gate.status = 401
  await expect(db.preload()).rejects.toMatchObject({ code: 'unauthorized' })
}

function allow({ db, gate }) {
  gate.status = 0
  return db.sync()
}

function effectOn(todos, config) {
  const [entered, onSourceError] = [[], vi.fn()]
  const onEnter = ({ key }) => void entered.push(key)
  const effect = createEffect({ query: (q) => all(q, todos), onEnter, onSourceError, ...config })
  onCleanup(() => effect.dispose())
  return { effect, entered, onSourceError }
}

/** The rows that a query had at each moment that it turned ready. */
function whenReady(query) {
  const seen = []
  query.on('status:ready', () => seen.push(ids(query)))
  return seen
}

describe.each(MODES)('%s', (_, mode) => {
  describe.each(SHAPES)('a %s', (shape, build) => {
    const loaded = shape === 'plain query' ? ['a', 'r0', 'r1', 'r2', 'r3'] : ['a', 'r0', 'r1']

    test('shows an insert while it is loading, and is ready only with its rows', async () => {
      const { db, todos, stream } = create(numbered(4), mode)
      stream.offline()
      const query = live((q) => build(q, todos))
      const seen = whenReady(query)
      await microtasks()
      todos.insert({ id: 'a', n: -1, parent: 'r3' })
      await expect.poll(() => ids(query)).toEqual(['a'])
      expect(query.status).toBe('loading')
      stream.online()
      await db.sync()
      await expect.poll(() => seen).toEqual([loaded])
    })

    test('shows an insert while it is refused, and recovers', async () => {
      const world = create(numbered(4), mode)
      const { db, todos, gate } = world
      gate.status = 401
      const [query, outbox] = [live((q) => build(q, todos)), live((q) => all(q, db.outbox))]
      const seen = whenReady(query)
      await refuse(world)
      todos.insert({ id: 'a', n: -1, parent: 'r3' })
      await expect.poll(() => [ids(query), outbox.size]).toEqual([['a'], 1])
      expect(query.status).toBe('error')
      await allow(world)
      await expect.poll(() => seen).toEqual([loaded])
    })

    test('that is made during a refusal shows an insert that was queued before', async () => {
      const world = create(numbered(4), mode)
      await refuse(world)
      world.todos.insert({ id: 'a', n: -1, parent: 'r3' })
      const query = live((q) => build(q, world.todos))
      await expect.poll(() => [query.status, ids(query)]).toEqual(['error', ['a']])
    })

    test('that is made during a refusal is in error, and recovers', async () => {
      const world = create(numbered(4), mode)
      await refuse(world)
      const query = live((q) => build(q, world.todos))
      const seen = whenReady(query)
      world.todos.insert({ id: 'a', n: -1, parent: 'r3' })
      await microtasks()
      expect([query.status, ids(query)]).toEqual(['error', ['a']])
      await expect(queryOnce((q) => build(q, world.todos))).rejects.toMatchObject({ code: 'unauthorized' })
      await allow(world)
      await expect.poll(() => seen).toEqual([loaded])
    })

    test('loses an insert to a destroy before the first load', async () => {
      const world = create([], mode)
      const { db, todos, gate } = world
      gate.status = 401
      const query = live((q) => build(q, todos))
      todos.insert({ id: 'a', n: 1 })
      await until(() => query.size === 1)
      await refuse(world)
      await db.destroy({ force: true })
      await expect.poll(() => [query.status, query.size]).toEqual(['ready', 0])
    })
  })

  test('an effect outlives a refusal', async () => {
    const world = create([{ id: 'a' }], mode)
    world.gate.status = 401
    const [every, later] = [effectOn(world.todos), effectOn(world.todos, { skipInitial: true })]
    await refuse(world)
    await allow(world)
    await microtasks()
    world.put({ id: 'b' })
    await expect.poll(() => [every.entered, later.entered]).toEqual([['a', 'b'], ['b']])
    expect(every.onSourceError).not.toHaveBeenCalled()
  })

  test('a query of a query recovers from a refusal, and an effect on a query does not', async () => {
    const world = create([], mode)
    world.gate.status = 401
    const inner = live((q) => all(q, world.todos))
    const [outer, { effect }] = [live((q) => all(q, inner)), effectOn(inner)]
    await refuse(world)
    world.todos.insert({ id: 'a' })
    await until(() => inner.size === 1)
    expect([outer.status, outer.size, effect.disposed]).toEqual(['error', 1, true])
    await allow(world)
    await expect.poll(() => [outer.status, ids(outer)]).toEqual(['ready', ['a']])
  })

  test('an effect ends with a close before the first load', async () => {
    const world = create([], mode)
    world.gate.status = 401
    const { effect, onSourceError } = effectOn(world.todos)
    await refuse(world)
    await world.db.close()
    expect([effect.disposed, onSourceError.mock.calls.length]).toEqual([true, 1])
  })

  test('an action can insert during a refusal', async () => {
    const world = create([], mode)
    await refuse(world)
    hanging(() => world.todos.insert({ id: 'mine' }))
    expect(ids(world.todos)).toEqual(['mine'])
  })
})

describe.each(['left', 'inner'])('on demand, a window with a %s join to another database', (kind) => {
  const joined = (todos, users) => (q) =>
    window(q, todos)
      .join({ user: users }, ({ todo, user }) => eq(todo.id, user.id), kind)
      .where(({ user }) => eq(user.n, 7))
      .select(({ todo }) => ({ id: todo.id }))

  test.each([
    ['its own', 'the joined'],
    ['the joined', 'its own'],
  ])('waits for both when %s loads before %s', async (first) => {
    const worlds = [create(numbered(10), onDemand), create(numbered(10), onDemand)]
    for (const { db } of worlds) db.pause()
    const query = live(joined(worlds[0].todos, worlds[1].todos))
    const seen = whenReady(query)
    worlds[0].todos.insert({ id: 'a', n: -1, parent: 'r3' })
    for (const { db } of first === 'its own' ? worlds : worlds.toReversed()) {
      await microtasks()
      expect(query.status).toBe('loading')
      db.resume()
      await db.preload()
    }
    await expect.poll(() => seen).toEqual([['r7']])
  })

  test('waits for it when its own had loaded before', async () => {
    const [own, other] = [await open(numbered(10), onDemand), create(numbered(10), onDemand)]
    const seen = whenReady(live(joined(own.todos, other.todos)))
    await expect.poll(() => seen).toEqual([['r7']])
  })
})
