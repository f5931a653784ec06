import { createLiveQueryCollection, createTransaction, defineMutators } from 'streamdb'
import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { drained, edit, put, shown, stateOf, todo, todoSchema, worldsOnOneServer } from './world'

const world = worldsOnOneServer()
const fresh = (id = 'a') => todo(id, { tags: ['y', 'x'], style: { size: 1 } })

/** Changes every array and plain object that can be reached from `value`. */
function spoil(value, seen = new Set()) {
  if (typeof value !== 'object' || !value || seen.has(value)) return
  if (!Array.isArray(value) && Object.getPrototypeOf(value) !== Object.prototype) return
  seen.add(value)
  for (const child of Object.values(value)) spoil(child, seen)
  if (Array.isArray(value)) value.reverse().push('spoiled')
  else Object.assign(value, { spoiled: true }, 'text' in value && { text: 'spoiled' })
}

const reversingInPlace = z.preprocess((row) => (row.tags?.reverse(), row), todoSchema)
const passingThrough = z.looseObject({ id: z.string(), text: z.string() })

describe.each([
  ['a schema that copies', stateOf(todoSchema)],
  ['a schema that passes objects through', stateOf(passingThrough)],
  ['a schema that changes its input', stateOf(reversingInPlace)],
  ['no schema', stateOf(undefined)],
  ['validate: false', stateOf(todoSchema, { validate: false })],
  [
    'a migrate that changes its input',
    stateOf(passingThrough, { migrate: (row) => Object.assign(row, { style: { ...row.style } }) }),
  ],
])('with %s', (_, state) => {
  test('a push to a shown row, then an update to the same, is sent', async () => {
    const { db, todos, written } = await world({ state, rows: [todo('a', { tags: ['x'] })] })
    const row = todos.get('a')
    row.tags.push('y')
    todos.update('a', (draft) => void (draft.tags = [...row.tags]))
    await drained(db)
    expect(await written()).toMatchObject([{ value: { tags: ['x', 'y'] } }])
  })

  test('nothing that the app was given, or gave, reaches what is stored or sent', async () => {
    const given = []
    const keep = (value) => (given.push(value), value)
    const mutators = defineMutators(state, {
      add: {
        run: (tx, row) => [tx.todos.insert(keep(row)), keep(tx.todos.get('a')), keep(tx.todos.find({}))],
      },
    })
    const hooks = {
      onEvent: keep,
      onBatch: ({ items }) => keep(items),
      onBeforeBatch: ({ items }) => keep(items),
      decode: keep,
    }
    const { db, todos, open, written } = await world({
      state,
      mutators,
      storage: memoryStorage(),
      rows: [fresh()],
      ...hooks,
    })
    db.pause()
    const query = createLiveQueryCollection((q) => q.from({ todos }))
    await query.preload()
    todos.subscribeChanges(keep, { includeInitialState: true })
    keep(todos.toArray)
    keep(todos.insert(keep(fresh('b'))).mutations)
    keep(todos.update('a', (draft) => void (draft.done = true)).mutations)
    db.write(
      (tx) => {
        tx.todos.upsert(keep(fresh('c')))
        spoil([tx.todos.get('a'), tx.todos.get('c'), tx.todos.find({ id: 'b' })])
        tx.todos.update('c', (draft) => void (draft.style = keep({ size: 2 })))
      },
      { name: 'named', args: keep({ list: [1] }) },
    )
    db.mutate.add(keep(fresh('d')))
    const transaction = createTransaction({ autoCommit: false, mutationFn: async () => {} })
    transaction.isPersisted.promise.catch(() => {})
    transaction.mutate(() => todos.update('b', (draft) => void (draft.done = true)))
    keep(transaction.mutations.map(({ original, modified, changes }) => [original, modified, changes]))
    transaction.rollback()
    const { events, rows } = db.inspect()
    spoil([given, todos.toArray, query.toArray, db.outbox.toArray, events, rows('todos')])

    await edit(db, 'a', { done: false }).saved
    db.undo()
    await db.close()
    const next = open()
    await next.preload()
    expect(next.outbox.toArray.find(({ name }) => name === 'named').args).toEqual({ list: [1] })
    await drained(next)
    expect((await written()).map(({ value }) => value)).toEqual([
      fresh('b'),
      { ...fresh(), done: true },
      { ...fresh('c'), style: { size: 2 } },
      fresh('d'),
      { ...fresh(), done: false },
      { ...fresh(), done: true },
    ])
  })
})

test('an array that was sorted for display is not sent with an edit of another field', async () => {
  const { db, todos, written } = await world({ rows: [fresh()] })
  todos.get('a').tags.sort()
  await edit(db, 'a', { done: true }).confirmed
  expect([(await written())[0].value.tags, shown(db, 'a').tags]).toEqual([fresh().tags, fresh().tags])
})

test('neither a snapshot’s events nor those given to send stay linked to the rows', async () => {
  const events = [put(fresh())]
  const sent = []
  const scene = await world({
    preload: false,
    loadSnapshot: async () => ({ events, offset: await scene.stream.tail() }),
    async send(write) {
      sent.push(structuredClone(write.events[0].value))
      spoil(write)
      if (sent.length === 1) throw new Error('try again')
      return { confirmBy: 'reply' }
    },
  })
  await scene.db.preload()
  spoil(events)
  await edit(scene.db, 'a', { done: true }).confirmed
  expect(sent).toEqual(Array(2).fill({ ...fresh(), done: true }))
})

test.each([true, false])('a TanStack transaction ignores them too, with validate: %s', async (validate) => {
  const state = stateOf(z.looseObject({ id: z.string(), tags: z.array(z.string()) }), { validate })
  const { todos } = await world({ state, rows: [{ id: 'a', tags: ['y', 'x'] }] })
  function mutationOf(recipe) {
    const transaction = createTransaction({ autoCommit: false, mutationFn: async () => {} })
    transaction.isPersisted.promise.catch(() => {})
    transaction.mutate(() => todos.update('a', recipe))
    const [mutation] = transaction.mutations
    transaction.rollback()
    return mutation
  }
  todos.get('a').tags.sort()
  expect(mutationOf((draft) => void (draft.done = true)).modified.tags).toEqual(['y', 'x'])

  const { tags } = todos.get('a')
  tags.push('z')
  expect(mutationOf((draft) => void (draft.tags = [...tags])).changes).toEqual({ tags: ['y', 'x', 'z'] })
})
