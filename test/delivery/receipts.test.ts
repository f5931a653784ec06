import { memoryStorage } from 'streamdb/testing'
import { describe, expect, test } from 'vitest'
import { cardState } from '../edits/world'
import { insert as issueEvent, setUp } from '../server/support/world'
import { faults, isAppend, until } from '../support'
import { failureOf, insert, put, shown, slotOf, todo, worldsOnOneServer } from '../writes/world'

const world = worldsOnOneServer()
const LONG = 600_000

describe('with direct appends', () => {
  const like = (db) =>
    db.write((tx) => tx.todos.update('a', (row) => void row.likes++), { debounce: { key: 'a', ms: LONG } })

  test('the last event names exactly the writes of its append, and no message is added', async () => {
    const { db, appends, written } = await world()
    db.pause()
    const writes = [...'abcd'].map((key) => insert(db, key))
    db.outbox.utils.discard(writes[1].id)
    db.resume()
    await db.flush()
    const writer = appends()[0].headers['producer-id']
    const applied = [
      [1, 1],
      [3, 4],
    ]
    const receipts = (await written()).map(({ headers }) => headers.receipt)
    expect(receipts).toEqual([undefined, undefined, { writer, epoch: 0, seq: 0, applied }])
  })

  test('a receipt is read before decode, which may drop every header', async () => {
    const decode = ({ headers: { operation }, ...event }) => ({ ...event, headers: { operation } })
    const { db, proxy, appends } = await world({ decode })
    proxy.once(isAppend, faults.dropReply())
    await insert(db, 'a').confirmed
    await insert(db, 'b').confirmed
    expect(appends().map(slotOf)).toEqual(['0/0', '0/1'])
  })

  test('where a rival appends the first calls of a debounced write, the rest is composed again', async () => {
    const { db, proxy, stream, written } = await world({
      state: cardState(),
      rows: [todo('a', { likes: 0 })],
    })
    const calls = Array.from({ length: 7 }, () => like(db))
    proxy.once(isAppend, async (request, next) => {
      const [event] = JSON.parse(request.body)
      const receipt = { ...event.headers.receipt, applied: [[1, 2]] }
      const headers = { ...event.headers, receipt, edits: [{ path: ['likes'], add: 2 }] }
      const slot = Object.entries(request.headers).filter(([name]) => /^(producer|content-type)/.test(name))
      await fetch(stream.url, {
        method: 'POST',
        headers: slot,
        body: JSON.stringify([{ ...event, headers }]),
      })
      return next()
    })
    await db.flush()
    await Promise.all(calls.map(({ confirmed }) => confirmed))
    const landed = (await written()).map(({ headers }) => [headers.receipt.applied, headers.edits[0].add])
    expect(landed).toEqual([
      [[[1, 2]], 2],
      [[[3, 7]], 5],
    ])
    expect([shown(db, 'a').likes, db.outbox.size]).toEqual([7, 0])
  })

  test('a write whose receipt came long before those of many other writers is not sent again', async () => {
    const { db, open, proxy, server, stream, appends, hear } = await world({
      deaf: true,
      storage: memoryStorage(),
    })
    const hold = faults.hold({ reply: true })
    proxy.once(isAppend, hold)
    insert(db, 'mine')
    await until(() => hold.held.length)
    await db.close()
    const others = Array.from({ length: 2000 }, (_, index) => {
      const receipt = { writer: `w${index}`, epoch: 0, seq: 0, applied: [[1, 1]] }
      return { ...put(todo('busy')), headers: { operation: 'upsert', txid: `t${index}`, receipt } }
    })
    await stream.append(others)
    server.store.get(stream.path).producers.clear()
    hear()
    const next = open()
    await next.flush()
    expect([appends().length, next.outbox.size]).toEqual([1, 0])
  })

  test('an unsent write goes on after a newer initialSnapshot, which has no receipts', async () => {
    const { db, open, stream, writtenKeys } = await world({ storage: memoryStorage() })
    for (const key of 'ab') await insert(db, key).confirmed
    db.pause()
    insert(db, 'c')
    await db.close()
    const offset = await stream.append(put(todo('peer')))
    const next = open({
      initialSnapshot: { events: ['a', 'b', 'peer'].map((key) => put(todo(key))), offset },
    })
    await next.flush()
    expect([await writtenKeys(), next.outbox.size]).toEqual([['a', 'b', 'peer', 'c'], 0])
  })
})

describe('with a handler', () => {
  test('a refusal keeps its message when its push also removes the cause, and the reply is lost', async () => {
    const { stream, instance } = await setUp([issueEvent('mine')])
    const { front, client } = await instance().listen()
    const db = client('ann', { onError() {} })
    await db.preload()
    db.pause()
    const opened = db.mutate.open({ id: 'new', title: 'taken' })
    const renamed = db.write((tx) => tx.issues.update('mine', (row) => void (row.title = 'free')))
    await stream.append(issueEvent('mine', { title: 'taken' }))
    front.rule(isAppend, faults.dropReply())
    db.resume()
    expect((await failureOf(opened)).message).toBe('There is an issue called taken.')
    await renamed.confirmed
    front.clearRules()
    await db.outbox.utils.retry(opened.id).confirmed
    expect(db.collections.issues.get('new').title).toBe('taken')
  })

  test('a debounced edit of one row lands, though a peer deletes the other while the push travels', async () => {
    const { instance } = await setUp([issueEvent('a'), issueEvent('b')])
    const { front, client } = await instance().listen()
    const [db, peer] = [client('ann'), (await instance().listen()).client('ann')]
    await Promise.all([db.preload(), peer.preload()])
    const hold = faults.hold()
    front.once(isAppend, hold)
    const debounce = { key: 'form', ms: LONG }
    const writes = ['a', 'b'].map((id) =>
      db.write((tx) => tx.issues.update(id, (row) => void (row.title = 'typed')), { debounce }),
    )
    const flushed = db.flush()
    await until(() => hold.held.length)
    await peer.write((tx) => tx.issues.delete('a')).confirmed
    hold.release()
    await Promise.all([flushed, ...writes.map(({ confirmed }) => confirmed)])
    await peer.sync()
    expect(peer.collections.issues.toArray.map(({ id, title }) => [id, title])).toEqual([['b', 'typed']])
  })

  test('an edit behind a mutator that throws here for a while lands with it', async () => {
    const { stream, instance } = await setUp()
    const { front, client } = await instance().listen()
    const db = client('ann')
    await db.preload()
    const hold = faults.hold()
    front.once(isAppend, hold)
    db.pause()
    const opened = db.mutate.open({ id: 'new', title: 'taken' })
    const edited = db.write((tx) => tx.issues.update('new', (row) => void row.votes++))
    const rival = issueEvent('rival', { title: 'taken' })
    await stream.append(rival)
    db.resume()
    await until(() => hold.held.length)
    expect(db.collections.issues.has('new')).toBe(false)
    await stream.append({ type: rival.type, key: rival.key, headers: { operation: 'delete' } })
    hold.release()
    await Promise.all([opened.confirmed, edited.confirmed])
    expect(db.collections.issues.get('new')).toMatchObject({ title: 'taken', votes: 1 })
  })

  test('that edit fails with a conflict once the mutator is refused', async () => {
    const { stream, instance } = await setUp()
    const db = (await instance().listen()).client('ann', { onError() {} })
    await db.preload()
    db.pause()
    const opened = db.mutate.open({ id: 'new', title: 'taken' })
    const edited = db.write((tx) => tx.issues.update('new', (row) => void row.votes++))
    await stream.append(issueEvent('rival', { title: 'taken' }))
    db.resume()
    expect([(await failureOf(opened)).code, (await failureOf(edited)).code]).toEqual(['refused', 'conflict'])
  })
})
