import { describe, expect, test } from 'vitest'
import { faults, isAppend, isCatchUp, isRead, until } from '../support'
import { allShow, bulk, foldTodos, todo, shareBrowser } from '../tabs/support'

const newSite = shareBrowser()
const note = (id) => ({ type: 'note', key: id, value: { id }, headers: { operation: 'insert' } })
const patch = (id, value) => ({ type: 'todo', key: id, value, headers: { operation: 'update' } })
const numbered = (db) =>
  db.collections.todos.toArray.map((row) => `${row.id} ${row._seq} ${row._firstSeq}`).sort()

describe.each(['memory', 'indexedDB'])('a second start on %s storage', (backend) => {
  async function restartOffline(site, tab, config = {}) {
    await tab.call('close')
    await site.proxy.down()
    const next = await tab.beside(config)
    expect(await next.call('preload')).toBe('ok')
    return next
  }

  test('shows the stored rows with the server down, then asks only for what is new', async () => {
    const site = await newSite([todo('a'), todo('gone'), todo('__proto__')])
    const first = await site.live({ backend })
    await site.stream.append(todo('b'), { type: 'todo', key: 'gone', headers: { operation: 'delete' } })
    await site.stream.append(todo('a', { text: '😀\ud800"\n' }, 'update'))
    await first.call('sync')
    const contents = (db) => JSON.stringify(db.collections.todos.toArray.sort((a, b) => a._seq - b._seq))
    const before = (await first.run(contents)).replaceAll(/"\$collectionId":"[^"]*"/g, '')
    const offset = await site.stream.tail()

    const second = await restartOffline(site, first)
    expect((await second.run(contents)).replaceAll(/"\$collectionId":"[^"]*"/g, '')).toBe(before)
    expect(await second.offset()).toBe(offset)
    await second.reaches({ ready: true, upToDate: false, persistent: true, connection: 'offline' })
    expect((await second.status()).lastSyncedAt).toBeGreaterThan(0)

    await site.stream.append(todo('c'))
    site.proxy.requests.length = 0
    await site.proxy.up()
    await until(() => second.run((db) => db.collections.todos.has('c')))
    expect(site.proxy.requests.find(isRead).query.offset).toBe(offset)
    expect(site.readsFromStart()).toBe(0)
  })

  test('of an empty stream is ready with the server down', async () => {
    const site = await newSite([])
    expect(await (await restartOffline(site, await site.live({ backend }))).ids()).toEqual([])
  })

  test('of a closed stream has ended with the server down', async () => {
    const site = await newSite()
    await site.stream.close()
    const first = await (await site.open({ backend })).reaches({ connection: 'ended' })
    const second = await restartOffline(site, first)
    expect([await second.call('sync'), await second.ids(), await second.errors()]).toEqual(['ok', ['a'], []])
  })

  test('after half a first sync is not ready, and resumes', async () => {
    const site = await newSite()
    const offset = await site.stream.tail()
    await site.stream.append(todo('b'))
    const stall = site.proxy.rule(({ query }) => query.offset === offset, faults.hang())
    site.proxy.rule(isCatchUp, faults.paged(site.server))
    const first = await site.open({ backend })
    await until(() => stall.hits === 1)
    const second = await first.reopen()
    await until(() => stall.hits === 2)
    expect((await second.status()).ready).toBe(false)
    stall.remove()
    site.proxy.resetOpen()
    await second.call('preload')
    expect([await second.ids(), site.readsFromStart(), site.checks()]).toEqual([['a', 'b'], 1, 1])
  })

  test('has every row of a stream that fills many pages', async () => {
    const site = await newSite(bulk('r', 3000, 400))
    const first = await site.live({ backend })
    const before = await first.run(numbered)
    expect(before).toHaveLength(3000)
    expect(await (await restartOffline(site, first)).run(numbered)).toEqual(before)
  })

  test('finds a store the size of its rows, not of their history', async () => {
    const site = await newSite()
    const first = await site.live({ backend })
    for (let round = 0; round < 30; round++) {
      const offset = await site.stream.append(bulk('r', 20, 1000))
      await until(async () => (await first.offset()) === offset)
    }
    const before = await first.run(numbered)
    const second = await restartOffline(site, first)
    expect(await second.rows()).toEqual(foldTodos(await site.stream.read()))
    expect(await second.run(numbered)).toEqual(before)
    // 600 kB were read, and 20 kB of them still count.
    expect(await second.run((db) => db.inspect().storedBytes)).toBeLessThan(150_000)
    if (backend === 'indexedDB') expect(JSON.stringify(await site.records()).length).toBeLessThan(150_000)
  })

  test('shows unsent writes in order, and sends them once', async () => {
    const site = await newSite()
    const first = await restartOffline(site, await site.live({ backend }))
    await first.run((db) => {
      db.collections.todos.insert({ id: 'w', text: 'one' })
      db.collections.todos.update('w', (row) => void (row.text = 'two'))
      db.collections.todos.delete('a')
    })
    const second = await first.reopen()
    await second.reaches({ ready: true, pendingWrites: 3 })
    expect(await second.rows()).toEqual({ w: { id: 'w', text: 'two' } })
    await site.proxy.up()
    await second.reaches({ pendingWrites: 0 })
    expect(await site.keysOnStream()).toEqual(['a', 'w', 'w', 'a'])
    expect(await (await restartOffline(site, second)).outbox()).toEqual([])
  })

  test('with another version refetches once, and keeps unsent writes', async () => {
    const site = await newSite()
    const first = await restartOffline(site, await site.live({ backend, version: 1 }))
    await first.run((db) => db.write((tx) => tx.todos.update('a', (row) => void (row.done = true))).saved)
    const second = await (await first.reopen({ version: 2 })).reaches({ connection: 'offline' })
    expect(await second.status()).toMatchObject({ ready: false, pendingWrites: 1 })
    await site.proxy.up()
    await second.reaches({ ready: true, pendingWrites: 0 })
    const third = await restartOffline(site, second)
    expect(await third.rows()).toEqual({ a: { id: 'a', text: 'a', done: true } })
    expect([site.readsFromStart(), await site.keysOnStream()]).toEqual([2, ['a', 'a']])
  })

  test('with another rule for updates refetches, in both directions', async () => {
    const site = await newSite([todo('a', { done: true }), patch('a', { text: 'new' })])
    const replaced = { a: { id: 'a', text: 'new' } }
    let tab = await site.live({ backend })
    expect(await tab.rows()).toEqual(replaced)
    for (const [state, rows] of [
      ['merging', { a: { ...replaced.a, done: true } }],
      ['plain', replaced],
    ]) {
      tab = await tab.reopen({ state })
      await tab.call('preload')
      expect(await tab.rows()).toEqual(rows)
    }
    expect(site.readsFromStart()).toBe(3)
  })

  test('with a changed schema or a new collection needs no network', async () => {
    const site = await newSite([todo('a'), todo('textless', { text: undefined }), note('n')])
    let tab = await site.live({ backend })
    expect(await tab.ids()).toEqual(['a'])
    tab = await restartOffline(site, tab, { state: 'withDefault' })
    expect(await tab.rows()).toEqual({ a: { id: 'a', text: 'a', done: false } })
    tab = await restartOffline(site, tab, { state: 'withoutText' })
    expect(await tab.rows()).toEqual({ a: { id: 'a', text: 'a' }, textless: { id: 'textless' } })
    tab = await restartOffline(site, tab, { state: 'withNotes' })
    expect(await tab.rows('notes')).toEqual({ n: { id: 'n' } })
  })

  test('keeps the rule of a type that the release in between did not know', async () => {
    const site = await newSite([{ ...note('n'), value: { id: 'n', x: 1 } }])
    const knowing = await site.live({ backend, state: 'withMergingNotes' })
    const ignorant = await (await knowing.reopen({ state: 'plain' })).reaches({ connection: 'live' })
    await site.stream.append({ ...patch('n', { y: 2 }), type: 'note' }, bulk('r', 100, 1000))
    await ignorant.call('sync')
    const last = await restartOffline(site, ignorant, { state: 'withMergingNotes' })
    expect(await last.rows('notes')).toEqual({ n: { id: 'n', x: 1, y: 2 } })
  })

  test('keeps a failed write with its reason, and out of the view', async () => {
    const site = await newSite()
    const first = await site.live({ backend })
    site.proxy.rule(isAppend, faults.respond(400))
    await first.insert('w')
    await first.confirmed('w')
    const second = await restartOffline(site, first)
    expect(
      await second.run((db) => db.outbox.toArray.map(({ state, error }) => [state, error.code])),
    ).toEqual([['failed', 'refused']])
    await allShow([second], ['a'])
  })
})
