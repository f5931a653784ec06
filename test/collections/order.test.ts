import { createStateSchema, positionBetween } from 'streamdb'
import { createTestStream, memoryStorage } from 'streamdb/testing'
import { expect, test } from 'vitest'
import { z } from 'zod'
import { openDB } from '../support'
import { openPrompt, openQuery } from './lazy-support'

const schema = z.object({ id: z.number(), position: z.string() })
const stateWith = (options = {}) => createStateSchema({ cards: { schema, primaryKey: 'id', ...options } })

function cardsOf(count) {
  let position
  return Array.from({ length: count }, (_, id) => ({ id, position: (position = positionBetween(position)) }))
}

const listOf = (db, limit = 100, order?) =>
  openQuery((q) =>
    q
      .from({ card: db.collections.cards })
      .orderBy(({ card }) => card.position, order)
      .limit(limit),
  )
const ids = (list) => list.toArray.map(({ id }) => id)

function drag(db, list, id, index) {
  const others = list.toArray.filter((card) => card.id !== id)
  const position = positionBetween(others[index - 1]?.position, others[index]?.position)
  return db.write((tx) => tx.cards.update(id, (card) => void (card.position = position)))
}

test('two people who drop into one gap at once both keep their move, and leave room between', async () => {
  const [state, stream] = [stateWith(), createTestStream()]
  stream.append(cardsOf(5).map((value) => state.cards.insert({ value })))
  const dbs = [0, 1].map(() => openDB({ streamOptions: stream.streamOptions, state }))
  const lists = await Promise.all(dbs.map((db) => listOf(db)))
  await Promise.all([drag(dbs[0], lists[0], 3, 1).confirmed, drag(dbs[1], lists[1], 4, 1).confirmed])
  await Promise.all(dbs.map((db) => db.sync()))
  const [, first, second] = ids(lists[0])
  expect([first, second].sort()).toEqual([3, 4])
  await drag(dbs[0], lists[0], 2, 2).confirmed
  await dbs[1].sync()
  for (const list of lists) expect(ids(list)).toEqual([0, first, 2, second, 1])
})

test('a lazy index serves the ends of a long list, in the order that a plain orderBy gives', async () => {
  const [state, stream] = [stateWith({ syncMode: 'lazy', indexes: [['position']] }), createTestStream()]
  const storage = memoryStorage(crypto.randomUUID())
  stream.append(cardsOf(3000).map((value) => state.cards.insert({ value })))
  const open = () => openPrompt({ streamOptions: stream.streamOptions, state, storage })
  const first = open()
  await first.sync()
  await first.close()

  const db = open()
  const top = await listOf(db, 3, { stringSort: 'lexical' })
  await drag(db, top, 2, 1).confirmed
  const bottom = await listOf(db, 2, { stringSort: 'lexical', direction: 'desc' })
  expect([...ids(top), ...ids(bottom)]).toEqual([0, 2, 1, 2999, 2998])
  expect(db.inspect().collections.cards.loaded).toBeLessThan(300)
  expect(ids(await listOf(db, 3))).toEqual([0, 2, 1])
})
