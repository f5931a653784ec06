import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { z } from 'zod'
import { errorsOf, faults, isAppend, plainRows, until } from '../support'
import { carries, drained, edit, failureOf, gone, insert, put, record, shown } from './world'
import { stateOf, stateOfWrite, todo, worldsOnOneServer } from './world'

const world = worldsOnOneServer()

/** Makes `change` while paused, lets a peer append `events`, and goes on. */
async function race({ db, stream }, change, ...events) {
  db.pause()
  const write = change()
  await stream.append(events)
  db.resume()
  return write
}

describe('a peer’s changes', () => {
  test.each([
    ['hangs', faults.hang()],
    ['gets 503', faults.respond(503)],
  ])('keep appearing, on the same row too, while a write %s', async (_, fault) => {
    const { db, todos, proxy, stream, written } = await world({ rows: [todo('a')] })
    const stuck = proxy.rule(isAppend, fault)
    const states = record(todos, () => shown(db, 'a'))
    todos.update('a', (row) => void (row.done = true))
    await until(() => stuck.hits)
    await stream.append(put(todo('a', { text: 'peer' })), put(todo('b')))
    await until(() => todos.has('b'))
    const both = { id: 'a', text: 'peer', done: true }
    expect(shown(db, 'a')).toEqual(both)
    stuck.remove()
    proxy.resetOpen(isAppend)
    await drained(db)
    expect(states).toEqual([todo('a'), todo('a', { done: true }), both])
    expect((await written()).at(-1).value).toEqual(both)
  })

  test('survive an offline edit and a reload: other fields, nested ones, and unknown ones', async () => {
    const first = todo('a', { style: { color: 'red', size: 1, font: 'serif' }, owner: 'ann' })
    const { db, todos, proxy, stream, open, goOffline, written } = await world({
      rows: [first],
      storage: memoryStorage(),
    })
    await goOffline()
    todos.update('a', (row) => void (row.style.color = 'blue'))
    await db.close()
    const peers = { ...first, text: 'peer', style: { ...first.style, size: 2 }, added: [1] }
    await stream.append(put(peers))
    await proxy.up()
    const next = open()
    await next.preload()
    await drained(next)
    expect((await written()).at(-1).value).toEqual({
      ...peers,
      style: { color: 'blue', size: 2, font: 'serif' },
    })
  })

  test('two databases that edit different fields offline end with both edits', async () => {
    const { db, open } = await world({ rows: [todo('a', { done: true })] })
    const peer = open()
    await peer.preload()
    for (const client of [db, peer]) client.pause()
    const writes = [edit(db, 'a', { done: undefined }), edit(peer, 'a', { text: 'peer' })]
    db.resume()
    await writes[0].confirmed
    peer.resume()
    await writes[1].confirmed
    await db.sync()
    for (const client of [db, peer]) expect(shown(client, 'a')).toEqual({ id: 'a', text: 'peer' })
  })

  test('on the same field the later append wins, and a list is one value', async () => {
    const scene = await world({ rows: [todo('a', { tags: ['x'] })] })
    const change = () =>
      scene.todos.update('a', (row) => {
        row.text = 'mine'
        row.tags.push('mine')
      })
    await race(scene, change, put(todo('a', { text: 'peer', tags: ['peer', 'x'] })))
    await drained(scene.db)
    expect(shown(scene.db, 'a')).toEqual({ id: 'a', text: 'mine', tags: ['x', 'mine'] })
  })

  test('an append already on its way keeps a change that it did not see', async () => {
    const { db, proxy, stream } = await world({ rows: [todo('a')] })
    const hold = faults.hold()
    proxy.rule(isAppend, hold)
    const write = edit(db, 'a', { done: true })
    await until(() => hold.held.length)
    await stream.append(put(todo('a', { text: 'peer' })))
    hold.release()
    await write.confirmed
    expect(shown(db, 'a')).toEqual(todo('a', { text: 'peer', done: true }))
  })

  test('an upsert replaces a peer’s row with its key, and a second delete is no conflict', async () => {
    const scene = await world({ rows: [todo('a')] })
    const change = () => [scene.todos.delete('a'), scene.db.write((tx) => tx.todos.upsert(todo('b')))]
    await race(scene, change, gone('a'), put(todo('b', { done: true })))
    await drained(scene.db)
    expect([plainRows(scene.todos), errorsOf(scene.db)]).toEqual([[todo('b')], []])
  })
})

describe('a conflict', () => {
  test('an edit does not bring back a deleted row, keeps its content, and holds nothing up', async () => {
    const scene = await world({ rows: [todo('a')] })
    const { db, stream, writtenKeys } = scene
    const change = () => [edit(db, 'a', { text: 'mine' }), insert(db, 'b')]
    const [write, later] = await race(scene, change, gone('a'))
    await later.confirmed
    expect((await failureOf(write)).code).toBe('conflict')
    expect(db.outbox.toArray).toMatchObject([
      { state: 'failed', error: { code: 'conflict' }, changes: [{ value: { id: 'a', text: 'mine' } }] },
    ])
    expect([shown(db, 'a'), await writtenKeys()]).toEqual([undefined, ['a', 'b']])

    expect((await failureOf(db.outbox.utils.retry(write.id))).code).toBe('conflict')
    await stream.append(put(todo('a', { done: true })))
    await db.sync()
    await db.outbox.utils.retry(write.id).confirmed
    expect(shown(db, 'a')).toEqual({ id: 'a', text: 'mine', done: true })
  })

  test('names the row', async () => {
    const scene = await world({ rows: [todo('row-7')] })
    const write = await race(scene, () => edit(scene.db, 'row-7', { done: true }), gone('row-7'))
    expect((await failureOf(write)).message).toContain('row-7')
  })

  test.each([
    ['appended', undefined],
    ['given to send', () => Promise.reject(new Error('down'))],
  ])('is found while an earlier write is stuck being %s', async (_, send) => {
    const { db, proxy, stream } = await world({ rows: [todo('a')], send })
    proxy.rule(isAppend, faults.respond(503))
    const stuck = insert(db, 'b')
    await until(() => db.outbox.get(stuck.id).error)
    const write = edit(db, 'a', { done: true })
    await stream.append(gone('a'))
    await until(() => stateOfWrite(db, write) === 'failed')
    expect([shown(db, 'a'), db.status.pendingWrites]).toEqual([undefined, 1])
  })

  test('on one row fails the whole write', async () => {
    const scene = await world({ rows: [todo('a'), todo('b')] })
    const change = () =>
      scene.db.write((tx) => {
        tx.log.insert(todo('entry'))
        for (const key of 'ab') tx.todos.update(key, (row) => void (row.done = true))
      })
    await failureOf(await race(scene, change, gone('b')))
    expect([plainRows(scene.todos), scene.db.collections.log.size]).toEqual([[todo('a')], 0])
    expect(scene.appends()).toEqual([])
  })

  test.each([
    [
      'is refused',
      ({ proxy }) => proxy.rule((r) => carries('a')(r) && /insert/.test(r.body), faults.respond(400)),
    ],
    ['is discarded', ({ db }, write) => db.outbox.utils.discard(write.id)],
  ])('an edit of a row whose insert %s fails too', async (_, spoil) => {
    const scene = await world()
    const { db, writtenKeys } = scene
    db.pause()
    const writes = [insert(db, 'a'), edit(db, 'a', { done: true }), insert(db, 'b')]
    spoil(scene, writes[0])
    db.resume()
    expect((await failureOf(writes[1])).code).toBe('conflict')
    await writes[2].confirmed
    expect([shown(db, 'a'), await writtenKeys()]).toEqual([undefined, ['b']])
  })

  test('retrying the insert and then the edit brings both through', async () => {
    const { db, proxy } = await world()
    const refusal = proxy.rule(isAppend, faults.respond(400))
    const writes = [insert(db, 'a'), edit(db, 'a', { done: true })]
    await Promise.all(writes.map(failureOf))
    refusal.remove()
    await Promise.all(writes.map(({ id }) => db.outbox.utils.retry(id).confirmed))
    expect(shown(db, 'a')).toEqual(todo('a', { done: true }))
  })

  test('the object that held the field is gone', async () => {
    const scene = await world({ rows: [todo('a', { style: { size: 1 } })] })
    const change = () => scene.db.write((tx) => tx.todos.update('a', (row) => void (row.style.size = 2)))
    expect((await failureOf(await race(scene, change, put(todo('a'))))).code).toBe('conflict')
  })

  test('the two edits together fail the schema', async () => {
    const range = z.object({ id: z.string(), from: z.number(), to: z.number() }).refine((r) => r.from < r.to)
    const scene = await world({ state: stateOf(range), rows: [{ id: 'a', from: 0, to: 9 }] })
    const peers = { id: 'a', from: 0, to: 3 }
    const write = await race(scene, () => edit(scene.db, 'a', { from: 5 }), put(peers))
    expect([(await failureOf(write)).code, shown(scene.db, 'a')]).toEqual(['conflict', peers])
  })

  test('a write that landed before the peer’s delete is confirmed, though its reply was lost', async () => {
    const { db, proxy, stream } = await world({ rows: [todo('a')] })
    proxy.once(isAppend, async (_request, next) => {
      db.pause()
      await stream.append(JSON.parse(_request.body), gone('a'))
      db.resume()
      return faults.reset()(_request, next)
    })
    await edit(db, 'a', { done: true }).confirmed
    expect([shown(db, 'a'), db.outbox.size]).toEqual([undefined, 0])
  })
})
