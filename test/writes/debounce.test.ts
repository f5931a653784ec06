import { memoryStorage } from 'streamdb/testing'
import { expect, test } from 'vitest'
import { z } from 'zod'
import { cardSchema, cardState } from '../edits/world'
import { sleep, until } from '../support'
import { drained, gone, insert, put, shown, todo, worldsOnOneServer } from './world'

const newWorld = worldsOnOneServer()
const world = (options = {}) => newWorld({ state: cardState(), rows: [todo('a')], ...options })
/** Longer than any test, so that only the test ends the wait. */
const LONG = 600_000

const typing = (db, recipe, { id = 'a', ms = LONG } = {}) =>
  db.write((tx) => tx.todos.update(id, recipe), { debounce: { key: id, ms } })
const type = (db, text, options = {}) => typing(db, (row) => void (row.text = text), options)

test('each keystroke is shown and saved, and all become one write, one append and one undo step', async () => {
  const { db, written, appends } = await world({ storage: memoryStorage() })
  const ids = new Set()
  for (const text of ['h', 'he', 'hey']) {
    const write = type(db, text)
    expect(shown(db, 'a').text).toBe(text)
    await write.saved
    ids.add(write.id)
  }
  expect([ids.size, db.outbox.size, appends()]).toEqual([1, 1, []])
  await db.flush()
  expect(await written()).toMatchObject([{ value: { text: 'hey' }, headers: { txid: [...ids][0] } }])
  db.undo()
  expect([shown(db, 'a').text, db.status.canUndo]).toEqual(['a', false])
  db.redo()
  expect(shown(db, 'a').text).toBe('hey')
})

test('what was typed survives a reload during the wait', async () => {
  const { db, open } = await world({ storage: memoryStorage() })
  db.pause()
  type(db, 'h')
  await type(db, 'he').saved
  await db.close()
  const next = open()
  await next.flush()
  expect(shown(next, 'a').text).toBe('he')
})

test('the wait ends after ms, after ten times that, and at a later write', async () => {
  const { db, written } = await world()
  await type(db, 'idle', { ms: 20 }).confirmed
  const { id } = type(db, 'steady', { ms: 100 })
  for (let count = 0; type(db, `steady ${count}`, { ms: 100 }).id === id; count++) await sleep(5)
  await drained(db)
  const held = type(db, 'held')
  await insert(db, 'b').confirmed
  await held.confirmed
  expect((await written()).slice(-2).map(({ value }) => value.text)).toEqual(['held', 'b'])
})

test('a peer’s edits show during the wait, and outlast both the write and its undo', async () => {
  const schema = cardSchema.extend({ text: z.string().transform((text) => `${text}!`) })
  const first = todo('a', { style: { color: 'red', size: 1 } })
  const { db, stream, written } = await world({ state: cardState({}, schema), rows: [first] })
  typing(db, (row) => void (row.style.color = 'b'))
  await stream.append(put(todo('a', { text: 'peer', style: { color: 'red', size: 2 } })))
  await until(() => shown(db, 'a').style.size === 2)
  typing(db, (row) => void (row.style.color = 'blue'))
  type(db, 'mine')
  await db.flush()
  expect((await written()).at(-1).value).toEqual({ id: 'a', text: 'mine', style: { color: 'blue', size: 2 } })
  db.undo()
  expect(shown(db, 'a')).toEqual({ id: 'a', text: 'peer!', style: { color: 'red', size: 2 } })
})

test('a deleted row fails only the write that edits it', async () => {
  const { db, stream } = await world({ rows: [todo('a'), todo('b')] })
  db.pause()
  type(db, 'lost')
  const kept = type(db, 'kept', { id: 'b' })
  await stream.append(gone('a'))
  db.resume()
  await db.flush()
  await kept.confirmed
  expect(db.outbox.toArray).toMatchObject([{ state: 'failed', changes: [{ value: { text: 'lost' } }] }])
})

test('counters add up, sets net out, and the write does not grow with the calls', async () => {
  const { db, stream } = await world({ rows: [todo('a', { likes: 0, tags: ['old'] })] })
  const drag = (count) =>
    typing(db, (row) => void Object.assign(row, { likes: row.likes + 1, tags: [`tag ${count}`] }))
  const size = () => JSON.stringify(db.outbox.toArray[0].changes).length
  for (let count = 100; count < 200; count++) drag(count)
  const early = size()
  for (let count = 200; count < 1000; count++) drag(count)
  expect(size()).toBe(early)
  await stream.append(put(todo('a', { likes: 5, tags: ['old', 'peer', 'tag 500'] })))
  await db.sync()
  await db.flush()
  expect(shown(db, 'a')).toEqual(todo('a', { likes: 905, tags: ['peer', 'tag 500', 'tag 999'] }))
  db.undo()
  expect(shown(db, 'a')).toEqual(todo('a', { likes: 5, tags: ['old', 'peer', 'tag 500'] }))
})

test('an insert and its edits become one insert', async () => {
  const { db, written } = await world()
  db.write((tx) => tx.todos.insert(todo('b')), { debounce: { key: 'b', ms: LONG } })
  type(db, 'typed', { id: 'b' })
  await db.flush()
  expect(await written()).toMatchObject([{ value: { text: 'typed' }, headers: { operation: 'insert' } }])
  db.undo()
  expect(shown(db, 'b')).toBeUndefined()
})

test('the deletion of one row does not fail what was typed into another under the same key', async () => {
  const { db, stream, written } = await world({ rows: [todo('a'), todo('b')] })
  const debounce = { key: 'form', ms: LONG }
  const [write] = ['a', 'b'].map((id) =>
    db.write((tx) => tx.todos.update(id, (row) => void (row.text = 'typed')), { debounce }),
  )
  await stream.append(gone('a'))
  await db.sync()
  expect(shown(db, 'b').text).toBe('typed')
  await db.flush()
  await write.confirmed
  expect((await written()).at(-1)).toMatchObject({ key: 'b', value: { text: 'typed' } })
})

/** One tab's way to a shared store. After `silence()` its next commit is made but not answered, and later ones fail. */
function fallingSilent(shared) {
  let state = 'working'
  const transact = (store) => async (work, options) => {
    if (state === 'broken') throw new Error('The disk is gone.')
    const isSilent = state === 'silent'
    const result = await store.transact(work, options)
    if (!isSilent) return result
    state = 'broken'
    return new Promise(() => {})
  }
  const open = async (...args) => {
    const store = await shared.open(...args)
    return { close: () => store.close(), transact: transact(store) }
  }
  return {
    storage: { ...shared, open },
    silence: () => (state = 'silent'),
    mend: () => (state = 'working'),
  }
}

async function unansweredLike(method) {
  const shared = memoryStorage()
  const store = fallingSilent(shared)
  const taken = new Set()
  const send = async ({ id, events }) => {
    if (taken.size < taken.add(id).size) await found.stream.append(events)
  }
  const options = { timeouts: { storageMs: 500 }, onError() {}, ...(method === 'send' && { send }) }
  const found = await world({ storage: store.storage, ...options })
  const { db } = found
  const like = () => typing(db, (row) => void (row.likes = (row.likes ?? 0) + 1))
  await db.sync()
  await like().saved
  store.silence()
  const second = like()
  await expect(second.saved).rejects.toMatchObject({ code: 'storage-failed' })
  return { ...found, shared, store, second }
}

test.each(['append', 'send'])(
  'by %s, a call whose commit was not answered counts once, although another tab sends it',
  async (method) => {
    const { db, open, shared, store, second } = await unansweredLike(method)
    const other = open({ storage: shared })
    await other.flush()
    store.mend()
    await second.confirmed
    await db.flush()
    await other.sync()
    expect([shown(db, 'a').likes, shown(other, 'a').likes, db.outbox.size]).toEqual([2, 2, 0])
  },
)

test('such a call is appended ahead of an unsaved write, and counts once', async () => {
  const { db, open, shared } = await unansweredLike('append')
  await db.write((tx) => tx.todos.insert(todo('b'))).confirmed
  const other = open({ storage: shared })
  await other.flush()
  expect([shown(db, 'a').likes, shown(other, 'a').likes, db.outbox.size]).toEqual([2, 2, 0])
})

test('with send, such a call does not hold up an unsaved write for long, and is kept with the reason', async () => {
  const { db } = await unansweredLike('send')
  await db.write((tx) => tx.todos.insert(todo('b'))).confirmed
  expect(db.outbox.toArray).toMatchObject([{ state: 'unconfirmed', error: { code: 'unconfirmed' } }])
  await db.outbox.utils.retry(db.outbox.toArray[0].id).confirmed
  expect(shown(db, 'a').likes).toBe(2)
})
