// A write that could never be delivered is refused at the call.
import { createStateSchema } from 'streamdb'
import { defineMutators } from 'streamdb/schema'
import { expect, test } from 'vitest'
import { usersOnOneServer } from '../edits/users'
import { thrownBy } from './world'

const users = usersOnOneServer()
const state: any = createStateSchema({ files: { type: 'file', primaryKey: 'id', fields: { tags: 'set' } } })
const mutators = defineMutators(state, { save: { run: (tx, row) => tx.files.upsert(row) } })
const MB = 1024 * 1024
const base64 = Buffer.alloc(3.5 * MB).toString('base64')
const half = base64.slice(0, 2.5 * MB)

test.each([
  ['an insert', (db) => db.collections.files.insert({ id: 'b', data: base64 })],
  ['an update', (db) => db.collections.files.update('a', (row) => void (row.data = base64))],
  ['a call', (db) => db.mutate.save({ id: 'b', data: base64 })],
  ['two rows together', (db) => db.collections.files.insert(['b', 'c'].map((id) => ({ id, data: half })))],
  [
    'text of three bytes a letter',
    (db) => db.collections.files.insert({ id: 'b', data: '語'.repeat(1.5 * MB) }),
  ],
  ['too many objects', (db) => db.mutate.save({ id: 'b', data: Array.from({ length: 200_000 }, () => []) })],
])('with a handler, %s', async (_, write) => {
  const { open } = await users('a handler', {
    state,
    mutators,
    events: [state.files.insert({ value: { id: 'a' } })],
  })
  const db = await open()
  expect(thrownBy(() => write(db))).toMatchObject({
    code: 'too-large',
    message: expect.stringContaining('limits.push'),
  })
  expect([db.outbox.size, db.status.canUndo, db.collections.files.toArray]).toMatchObject([
    0,
    false,
    [{ id: 'a' }],
  ])
})

test('what the call takes, the handler takes', async () => {
  const { open, stored } = await users('a handler', { state, mutators })
  const db = await open()
  const data = base64.slice(0, 4 * MB - 2048)
  await db.write((tx) => tx.files.insert({ id: 'a', data })).confirmed
  await db.mutate.save({ id: 'b', data }).confirmed
  await db.write((tx) => tx.files.update('a', (row) => void (row.more = data))).confirmed
  await db.write((tx) => tx.files.update('a', (row) => void (row.name = 'Over 4 MB in all'))).confirmed
  const debounce = { key: 'files', ms: 50 }
  await Promise.all(
    ['c', 'd'].map((id) => db.write((tx) => tx.files.insert({ id, data: half }), { debounce }).confirmed),
  )
  expect(Object.keys(await stored('file'))).toEqual(['a', 'b', 'c', 'd'])
})

test('an app that raises the handler’s limit gives it to the device too', async () => {
  const limits = { pushBytes: 8 * MB }
  const { open } = await users('a handler', { state, handler: { limits } })
  const db = await open({ limits })
  await db.write((tx) => tx.files.insert({ id: 'a', data: base64 })).confirmed
  expect(db.collections.files.get('a').data).toHaveLength(base64.length)
})

test('with no handler, an event that readers would skip', async () => {
  const { open } = await users('no handler', { state })
  const db = await open()
  await db.write((tx) => tx.files.insert({ id: 'a', data: base64 })).confirmed
  const tag = (row) => void (row.tags = ['x'.repeat(6 * MB)])
  expect(thrownBy(() => db.collections.files.update('a', tag)).code).toBe('too-large')
})
