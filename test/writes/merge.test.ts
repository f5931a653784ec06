import { memoryStorage } from 'streamdb/testing'
import { expect, test } from 'vitest'
import { faults, isAppend, until } from '../support'
import { drained, edit, failureOf, gone, insert, put, record, shown } from './world'
import { stateOf, todo, todoSchema, worldsOnOneServer } from './world'

const world = worldsOnOneServer()
const state = stateOf(todoSchema, { updates: 'merge' })
const brief = (events) => events.map(({ value, headers }) => [headers.operation, value])

test('an update sends its changed top-level fields, and an insert the whole row', async () => {
  const { db, todos, written } = await world({ state })
  const row = todo('a', { style: { color: 'red', size: 1 } })
  insert(db, 'a', row)
  const states = record(todos, () => shown(db, 'a'))
  todos.update('a', (draft) => void (draft.style.size = 2))
  await drained(db)
  const style = { color: 'red', size: 2 }
  expect(brief(await written())).toEqual([
    ['insert', row],
    ['update', { style }],
  ])
  expect(states).toEqual([row, { ...row, style }])
})

test('an update that removes a field is an upsert of the newest row', async () => {
  const { db, stream, written } = await world({ state, rows: [todo('a', { done: true })] })
  db.pause()
  const write = edit(db, 'a', { done: undefined })
  await stream.append(put({ id: 'a', text: 'peer' }, undefined, 'update'))
  db.resume()
  await write.confirmed
  expect(brief(await written()).at(-1)).toEqual(['upsert', { id: 'a', text: 'peer' }])
  expect(shown(db, 'a')).toEqual({ id: 'a', text: 'peer' })
})

test('two updates of different fields that cross on the wire both survive', async () => {
  const { db, proxy, stream } = await world({ state, rows: [todo('a')] })
  const hold = faults.hold()
  proxy.rule(isAppend, hold)
  const write = edit(db, 'a', { done: true })
  await until(() => hold.held.length)
  await stream.append(put({ id: 'a', text: 'peer' }, undefined, 'update'))
  hold.release()
  await write.confirmed
  expect(shown(db, 'a')).toEqual({ id: 'a', text: 'peer', done: true })
})

test('the rule holds after a reload, for send, and for undo', async () => {
  const { db, open, stream } = await world({ state, rows: [todo('a')], storage: memoryStorage() })
  db.pause()
  edit(db, 'a', { done: true })
  await db.close()
  const sent = []
  const next = open({
    async send({ events }) {
      sent.push(...events)
      await stream.append(events)
    },
  })
  await next.preload()
  edit(next, 'a', { text: 'new' })
  await next.undo().confirmed
  expect(brief(sent)).toEqual(
    [{ done: true }, { text: 'new' }, { text: 'a' }].map((value) => ['update', value]),
  )
})

test('an edit of a deleted row is still a conflict', async () => {
  const { db, stream } = await world({ state, rows: [todo('a')] })
  db.pause()
  const write = edit(db, 'a', { done: true })
  await stream.append(gone('a'))
  db.resume()
  expect((await failureOf(write)).code).toBe('conflict')
})
