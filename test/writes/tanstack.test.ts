import { createPacedMutations, debounceStrategy, queueStrategy, throttleStrategy } from '@tanstack/db'
import { createLiveQueryCollection, createOptimisticAction, createTransaction } from 'streamdb'
import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { errorsOf, faults, isAppend, plainRows, sleep, until } from '../support'
import { drained, put, record, shown, stateOf, thrownBy, todo, todoSchema, worldsOnOneServer } from './world'

const world = worldsOnOneServer()

/** Makes one outbox write of a TanStack transaction's mutations. */
const handOff = (db, { mutations }) =>
  db.write(({ todos }) => {
    for (const { type, key, modified, changes } of mutations) {
      if (type === 'insert') todos.insert(modified)
      else if (type === 'delete') todos.delete(key)
      else todos.update(key, (row) => void Object.assign(row, changes))
    }
  })

/** The rows at each publication, as the collection and as a live query give them. */
async function watch(todos) {
  const query = createLiveQueryCollection((q) => q.from({ todos }))
  await query.preload()
  return [record(todos, () => plainRows(todos)), record(query, () => plainRows(query))]
}

const runners = {
  createTransaction: (onMutate, mutationFn) => createTransaction({ mutationFn }).mutate(onMutate),
  createOptimisticAction: (onMutate, mutationFn) =>
    createOptimisticAction({ onMutate, mutationFn: (_, context) => mutationFn(context) })(),
  createPacedMutations: (onMutate, mutationFn) =>
    createPacedMutations({ onMutate, mutationFn, strategy: debounceStrategy({ wait: 10 }) })(),
}

describe.each(Object.entries(runners))('%s', (_, run) => {
  describe.each(['saved', 'confirmed', 'nothing'])('hands off to db.write and awaits %s', (awaited) => {
    test.each([
      ['insert', (todos) => todos.insert(todo('b')), [todo('a'), todo('b')]],
      ['update', (todos) => todos.update('a', (row) => void (row.text = 'new')), [{ id: 'a', text: 'new' }]],
      ['delete', (todos) => todos.delete('a'), []],
    ])('%s: no flash', async (_, change, after) => {
      const { db, todos, written } = await world({ rows: [todo('a')], storage: memoryStorage() })
      const recordings = await watch(todos)
      const transaction = run(
        () => void change(todos),
        async ({ transaction }) => handOff(db, transaction)[awaited],
      )
      expect(plainRows(todos)).toEqual(after)
      await transaction.when('settled')
      expect(plainRows(todos)).toEqual(after)
      await drained(db)
      for (const states of recordings) expect(states).toEqual([[todo('a')], after])
      expect([(await written()).length, errorsOf(db)]).toEqual([1, []])
      expect(todos.toArray.filter((row) => row.$hasPendingWrites)).toEqual([])
    })
  })

  test('a refused hand-off rolls back once', async () => {
    const { db, todos, proxy } = await world({ rows: [todo('a')] })
    proxy.rule(isAppend, faults.respond(400))
    const recordings = await watch(todos)
    const transaction = run(
      () => void todos.update('a', (row) => void (row.done = true)),
      ({ transaction }) => handOff(db, transaction).saved,
    )
    await transaction.when('settled')
    await until(() => db.outbox.toArray[0]?.state === 'failed')
    for (const states of recordings)
      expect(states).toEqual([[todo('a')], [todo('a', { done: true })], [todo('a')]])
  })

  test('with no hand-off it bypasses the outbox, and rolls back when it throws', async () => {
    const { db, todos, appends } = await world({ rows: [todo('a')] })
    const transaction = run(
      () => void todos.delete('a'),
      () => Promise.reject(new Error('no')),
    )
    expect([todos.size, db.outbox.size]).toEqual([0, 0])
    await expect(transaction.when('settled')).rejects.toThrow('no')
    expect([plainRows(todos), appends(), db.status.canUndo]).toEqual([[todo('a')], [], false])
  })
})

describe('beside the outbox', () => {
  test.each([
    ['debounce', () => debounceStrategy({ wait: 5 })],
    ['throttle', () => throttleStrategy({ wait: 5, leading: true, trailing: true })],
    ['queue', () => queueStrategy({ wait: 1 })],
  ])('paced typing with %s never steps back', async (_, strategy) => {
    const { db, todos, written } = await world({ rows: [todo('a', { text: '' })], storage: memoryStorage() })
    const recordings = await watch(todos)
    const type = createPacedMutations({
      onMutate: (text) => void todos.update('a', (row) => void (row.text = text)),
      mutationFn: ({ transaction }) => handOff(db, transaction).saved,
      strategy: strategy(),
    })
    const texts = Array.from({ length: 25 }, (_, length) => 'x'.repeat(length))
    let last
    for (const text of texts.slice(1)) {
      last = type(text)
      await sleep(text.length % 4 ? 1 : 12)
    }
    await last.when('settled')
    await drained(db)
    for (const states of recordings) expect(states.map(([row]) => row.text)).toEqual(texts)
    expect((await written()).at(-1).value.text).toBe(texts.at(-1))
  })

  test('a transaction that persists holds back other changes to its collections, and only to those', async () => {
    const { db, todos, stream } = await world({ rows: [todo('a')] })
    let finish
    const mutationFn = () => new Promise((resolve) => (finish = resolve))
    const transaction = createTransaction({ mutationFn }).mutate(() => todos.delete('a'))
    await stream.append(put(todo('peer')))
    await db.write((tx) => [tx.todos.insert(todo('mine')), tx.log.insert(todo('entry'))]).confirmed
    expect([todos.size, db.collections.log.size]).toEqual([0, 1])
    finish()
    await transaction.when('settled')
    expect([...todos.keys()].sort()).toEqual(['a', 'mine', 'peer'])
  })

  test('one that is not yet committed holds nothing back, and its rollback spares the outbox', async () => {
    const { db, todos, proxy } = await world({ rows: [todo('a')] })
    proxy.rule(isAppend, faults.hang())
    const transaction = createTransaction({ autoCommit: false, mutationFn: async () => {} })
    transaction.mutate(() => todos.update('a', (row) => void (row.text = 'preview')))
    todos.insert(todo('b'))
    todos.update('a', (row) => void (row.done = true))
    expect(todos.has('b')).toBe(true)
    transaction.rollback()
    expect([plainRows(todos), db.status.pendingWrites]).toEqual([[todo('a', { done: true }), todo('b')], 2])
  })

  test('an action can append for itself and await its txid', async () => {
    const { db, todos } = await world({
      actions: ({ db, stream }) => ({
        add: {
          onMutate: (row) => db.collections.todos.insert(row),
          async mutationFn(row) {
            await stream.append(JSON.stringify(put(row, 'own')), { contentType: 'application/json' })
            await db.utils.awaitTxId('own', 15_000)
          },
        },
      }),
    })
    const recordings = await watch(todos)
    const outbox = record(db.outbox, () => db.outbox.size)
    await db.actions.add(todo('a')).when('settled')
    for (const states of recordings) expect(states).toEqual([[], [todo('a')]])
    expect([outbox, todos.get('a').$hasPendingWrites]).toEqual([[0], false])
  })

  test('the schema runs once on input inside a transaction too', async () => {
    const fields = { text: z.string().transform((text) => `${text}!`), due: z.coerce.date() }
    const { db, todos } = await world({
      state: stateOf(todoSchema.extend(fields)),
      rows: [todo('a', { due: 0 })],
    })
    createTransaction({ autoCommit: false, mutationFn: async () => {} }).mutate(() => {
      todos.insert(todo('b', { due: 0 }))
      for (const key of 'ab') todos.update(key, (row) => void (row.done = true))
      for (const key of 'ab') todos.update(key, (row) => void (row.text += '?'))
      expect(thrownBy(() => todos.update('a', (row) => void (row.text = 5))).message).toContain('todos.text')
    })
    for (const id of 'ab')
      expect(shown(db, id)).toEqual({ id, text: `${id}?!`, done: true, due: new Date(0) })
  })

  test('a hand-off of the whole modified row sends no local field, and reaches an on-demand row', async () => {
    const state = stateOf(undefined, { syncMode: 'on-demand' })
    const { db, todos, written } = await world({ state, rows: [todo('a', { tags: [] })] })
    const mutationFn = ({ transaction }) =>
      db.write((tx) => tx.todos.upsert(transaction.mutations[0].modified)).confirmed
    const change = () => todos.update('a', (row) => void delete row.tags)
    await createTransaction({ mutationFn }).mutate(change).when('settled')
    expect((await written())[0].value).toEqual(todo('a'))
  })
})
