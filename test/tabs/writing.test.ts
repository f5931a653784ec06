import { describe, expect, test } from 'vitest'
import { faults, freeze, isAppend, resume, show } from '../support'
import { allShow, foldTodos, shareBrowser } from './support'

const newSite = shareBrowser()

describe.each([
  ['appended', {}],
  ['sent through an API', { api: true }],
])('writes that are %s', (_, config) => {
  test('show in every tab while offline, and go once, also when their tab has gone', async () => {
    const site = await newSite()
    const [leader, writer, other] = await site.tabs(3, config)
    await site.proxy.down()
    expect([await writer.insert('w'), await leader.insert('l')]).toEqual(['ok', 'ok'])
    await allShow([leader, writer, other], ['a', 'l', 'w'])
    expect(await other.outbox()).toEqual(['queued', 'queued'])
    expect(await other.run((db) => db.collections.todos.get('w').$hasPendingWrites)).toBe(true)

    await writer.page.close()
    await leader.page.close()
    await site.proxy.up()
    await other.reaches({ pendingWrites: 0 })
    expect(await site.keysOnStream()).toEqual(['a', 'w', 'l'])
  })

  test('confirm in a follower, whose row never leaves the view', async () => {
    const site = await newSite()
    const [, follower] = await site.tabs(2, config)
    const seen = await follower.run(async (db) => {
      const seen = []
      db.collections.todos.subscribeChanges((changes) => seen.push(...changes.map(({ type }) => type)))
      const write = db.write((tx) => tx.todos.insert({ id: 'w', text: 'w' }))
      await Promise.all([write.saved, write.confirmed, db.utils.awaitTxId(write.id, 15_000)])
      return [seen.includes('delete'), db.collections.todos.get('w').$hasPendingWrites, db.outbox.size]
    })
    expect(seen).toEqual([false, false, 0])
    expect(await site.keysOnStream()).toEqual(['a', 'w'])
  })
})

test('a write whose reply was lost is not doubled by the next leader', async () => {
  const site = await newSite()
  const [leader, follower] = await site.tabs(2)
  site.proxy.silenceOpen()
  site.proxy.once(isAppend, faults.hold({ reply: true }))
  await follower.insert('w')
  await expect.poll(site.keysOnStream).toEqual(['a', 'w'])
  await leader.page.close()
  expect(await follower.confirmed('w')).toBe('ok')
  await follower.insert('next')
  await follower.confirmed('next')
  expect(await site.keysOnStream()).toEqual(['a', 'w', 'next'])
})

test('edits to one row from two offline tabs both count', async () => {
  const site = await newSite()
  const tabs = await site.tabs(2)
  await site.proxy.down()
  const set = (db, field) => db.write((tx) => tx.todos.update('a', (row) => void (row[field] = true))).saved
  await Promise.all([tabs[0].run(set, 'x'), tabs[1].run(set, 'y')])
  await site.proxy.up()
  const rows = { a: { id: 'a', text: 'a', x: true, y: true } }
  await expect.poll(async () => foldTodos(await site.stream.read())).toEqual(rows)
  for (const tab of tabs) await expect.poll(tab.rows).toEqual(rows)
})

test('a refusal reaches the follower that wrote, as it would a lone tab', async () => {
  const site = await newSite()
  const [, follower] = await site.tabs(2, { api: true })
  await follower.insert('w', { name: 'refused' })
  const refusal = await follower.run((db) =>
    db.log.writes.w.confirmed.catch((error) => [error.message, error instanceof streamdb.WriteRefusedError]),
  )
  expect({ refusal, errors: await follower.errors() }).toEqual({
    refusal: ['Not allowed.', true],
    errors: ['refused'],
  })
})

test("a follower's status says why its write is not going out", async () => {
  const site = await newSite()
  const [, follower] = await site.tabs(2)
  const rule = site.proxy.rule(isAppend, faults.respond(503))
  await follower.insert('w')
  await expect.poll(follower.status).toMatchObject({ error: 'server-error', pendingWrites: 1 })
  rule.remove()
  await follower.reaches({ error: undefined, pendingWrites: 0 })
})

test('any tab can retry or discard a failed write', async () => {
  const site = await newSite()
  const tabs = await site.tabs(3)
  const [, writer, other] = tabs
  const rule = site.proxy.rule(isAppend, faults.respond(400))
  for (const id of ['kept', 'dropped']) {
    await writer.insert(id)
    expect(await writer.confirmed(id)).toBe('refused')
  }
  for (const tab of tabs) await expect.poll(tab.outbox).toEqual(['failed', 'failed'])
  await allShow(tabs, ['a'])

  rule.remove()
  await other.run((db) => {
    const [kept, dropped] = db.outbox.toArray
    db.outbox.utils.discard(dropped.id)
    return db.outbox.utils.retry(kept.id).confirmed
  })
  for (const tab of tabs) await expect.poll(tab.outbox).toEqual([])
  await allShow(tabs, ['a', 'kept'])
  expect(await site.keysOnStream()).toEqual(['a', 'kept'])
})

test('a queued write that another tab discards rejects, and is never sent', async () => {
  const site = await newSite()
  const [leader, writer] = await site.tabs(2)
  await site.proxy.down()
  await writer.insert('w')
  await leader.reaches({ pendingWrites: 1 })
  await leader.run((db) => db.outbox.utils.discard(db.outbox.toArray[0].id))
  expect(await writer.confirmed('w')).toBe('discarded')
  await site.proxy.up()
  await writer.call('sync')
  expect(await site.keysOnStream()).toEqual(['a'])
})

test('a tab that slept through hundreds of commits has the same outbox as the others', async () => {
  const site = await newSite()
  const [leader, sleeper] = await site.tabs(2)
  await site.proxy.down()
  await sleeper.insert('dropped')
  await leader.reaches({ pendingWrites: 1 })
  await freeze(sleeper.page)
  await leader.run(async (db) => {
    db.outbox.utils.discard(db.outbox.toArray[0].id)
    for (let id = 0; id < 210; id++) await db.write((tx) => tx.todos.insert({ id: `${id}`, text: '' })).saved
  })
  await resume(sleeper.page)
  await show(sleeper.page)
  await allShow([sleeper], await leader.ids())
  expect(await sleeper.confirmed('dropped')).toBe('discarded')
})
