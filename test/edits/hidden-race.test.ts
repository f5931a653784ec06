import { expect, test } from 'vitest'
import { faults, isAppend, isRead, until } from '../support'
import { edit, failureOf, insert, put, shown, stateOfWrite, todo, worldsOnOneServer } from '../writes/world'

const world = worldsOnOneServer()

const insertAndEdit = (db) => [insert(db, 'a'), edit(db, 'a', { done: true })]

/** Makes writes, with `rivals` landing just ahead. The device gets the 200s, and then a snapshot of `row`. */
async function underSnapshot(write, rivals, row, prepare = async (_db) => {}) {
  let snapshot = { events: [], offset: '-1' }
  const { db, proxy, stream } = await world({ deaf: true, loadSnapshot: async () => snapshot })
  await until(() => db.status.connection === 'live')
  await prepare(db)
  const append = faults.hold()
  proxy.once(isAppend, append)
  const reads = faults.hold()
  const deafness = proxy.rule(isRead, reads)
  proxy.silenceOpen(isRead)
  const writes = write(db)
  await until(() => append.held.length)
  for (const rival of rivals) await stream.append(put(rival))
  append.release()
  await until(() => writes.every((write) => stateOfWrite(db, write) === 'sent'))
  snapshot = { events: [put(row)], offset: await stream.tail() }
  db.pause()
  deafness.remove()
  const resynced = db.resync()
  db.resume()
  await resynced
  return { db, writes }
}

test('an insert whose race a snapshot hides is kept with its edit, and not called confirmed', async () => {
  const theirs = todo('a', { text: 'theirs' })
  const { db, writes } = await underSnapshot(insertAndEdit, [theirs], theirs)
  for (const write of writes) expect((await failureOf(write)).code).toBe('history-lost')
  expect(shown(db, 'a')).toEqual(theirs)
  expect(db.outbox.get(writes[0].id)).toMatchObject({ state: 'unconfirmed', changes: [{ value: todo('a') }] })
  expect((await failureOf(db.outbox.utils.retry(writes[0].id))).code).toBe('conflict')
})

test('one whose row the snapshot has is confirmed', async () => {
  const { db, writes } = await underSnapshot(insertAndEdit, [], todo('a', { done: true }))
  await Promise.all(writes.map(({ confirmed }) => confirmed))
  expect(db.outbox.size).toBe(0)
})

test('an undo whose race a snapshot hides is not called confirmed, and cannot be redone', async () => {
  const theirs = todo('a', { text: 'edited by a peer' })
  const prepare = async (db) => {
    const write = insert(db, 'a')
    await until(() => stateOfWrite(db, write) !== 'queued')
    await db.sync()
    await write.confirmed
  }
  const { db, writes } = await underSnapshot((db) => [db.undo()], [theirs], theirs, prepare)
  expect((await failureOf(writes[0])).code).toBe('history-lost')
  expect([shown(db, 'a'), db.status.canRedo]).toEqual([theirs, false])
})
