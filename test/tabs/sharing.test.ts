import { expect, test } from 'vitest'
import { faults, freeze, isAppend, isCatchUp, isRead, resume, show, until } from '../support'
import { allShow, bulk, foldTodos, todo, shareBrowser } from './support'

const newSite = shareBrowser()

test('tabs share one connection, and the others report its real state', async () => {
  const site = await newSite()
  const [leader, ...others] = await site.tabs(3)
  await site.stream.append(todo('b'))
  await allShow([leader, ...others], ['a', 'b'])
  expect([site.connections(), site.readsFromStart()]).toEqual([1, 1])
  await leader.reaches({ transport: 'sse' })
  for (const tab of others) {
    expect(await tab.status()).toMatchObject({ transport: 'tab', upToDate: true, persistent: true })
    expect(await tab.offset()).toBe(await site.stream.tail())
    expect(await tab.run((db) => db.log.batches)).toBe(0)
  }

  await site.proxy.down()
  for (const tab of others)
    await tab.reaches({ connection: 'offline', transport: 'tab', error: 'network', upToDate: false })
  await site.proxy.up()
  for (const tab of others) await tab.reaches({ connection: 'live', error: undefined })
  await site.stream.close()
  for (const tab of others) await tab.reaches({ connection: 'ended' })
})

test('tabs that start together fetch the stream once, and number its rows alike', async () => {
  const site = await newSite([todo('a'), todo('b'), todo('a', {}, 'update')])
  const tabs = await Promise.all([1, 2, 3].map(() => site.open({ idle: true })))
  expect(await Promise.all(tabs.map((tab) => tab.call('preload')))).toEqual(['ok', 'ok', 'ok'])
  const numbers = (db) => db.collections.todos.toArray.map((row) => [row.id, row._seq, row._firstSeq])
  const [first, ...rest] = await Promise.all(tabs.map((tab) => tab.run(numbers)))
  expect(first).toHaveLength(2)
  expect(rest).toEqual([first, first])
  expect(site.readsFromStart()).toBe(1)
})

test('awaitTxId in a follower knows txids from before the call, and from before the tab', async () => {
  const site = await newSite([todo('a', {}, 'insert', 'old')])
  const [, follower] = await site.tabs(2)
  const has = (db, [txid, id]) => db.utils.awaitTxId(txid, 15_000).then(() => db.collections.todos.has(id))
  expect(await follower.run(has, ['old', 'a'])).toBe(true)
  const waiting = follower.run(has, ['new', 'b'])
  await site.stream.append(todo('b', {}, 'insert', 'new'))
  expect(await waiting).toBe(true)
})

test('sync() in a follower asks the server, and rejects as the leader would', async () => {
  const site = await newSite()
  const [, follower] = await site.tabs(2)
  await until(site.connections)
  site.proxy.silenceOpen()
  await site.stream.append(todo('b'))
  expect(await follower.run((db) => db.sync().then(() => db.collections.todos.has('b')))).toBe(true)

  site.proxy.rule(isRead, faults.respond(401))
  expect(await follower.call('sync')).toBe('unauthorized')
  await follower.reaches({ connection: 'unauthorized' })
})

test('preload() rejects in every tab when the stream is missing', async () => {
  const site = await newSite()
  await site.stream.delete()
  const tabs = [await site.open(), await site.open()]
  for (const tab of tabs) expect(await tab.call('preload')).toBe('not-found')
})

test('resync() in a follower refetches once for all, and keeps unsent writes', async () => {
  const site = await newSite()
  const tabs = await site.tabs(3)
  site.proxy.rule(isAppend, faults.respond(503))
  await tabs[2].insert('w')
  site.proxy.rule(
    isCatchUp,
    faults.transformBody((body) => body.replace('"text":"a"', '"text":"fresh"')),
  )
  expect(await tabs[1].run((db) => db.resync().then(() => db.collections.todos.get('a').text))).toBe('fresh')
  for (const tab of tabs) await expect.poll(tab.rows).toMatchObject({ a: { text: 'fresh' }, w: {} })
  expect(site.readsFromStart()).toBe(2)
})

test('a tab that joins during a first sync waits for all of it', async () => {
  const site = await newSite()
  const offset = await site.stream.tail()
  await site.stream.append(todo('b'))
  const held = faults.hold()
  site.proxy.once(({ query }) => query.offset === offset, held)
  site.proxy.rule(isCatchUp, faults.paged(site.server))
  await site.open()
  await until(() => held.held.length)
  const joiner = await (await site.open()).reaches({ transport: 'tab' })
  expect(await joiner.status()).toMatchObject({ ready: false, connection: 'connecting' })
  const count = joiner.run((db) => db.preload().then(() => db.collections.todos.size))
  held.release()
  expect([await count, site.readsFromStart()]).toEqual([2, 1])
})

test('a stream that is deleted and made again is swapped in every tab', async () => {
  const site = await newSite([todo('a'), todo('b')])
  const tabs = await site.tabs(2)
  await site.stream.delete()
  await site.stream.create()
  await site.stream.append(todo('z'))
  await tabs[1].call('sync')
  expect([await tabs[1].ids(), await tabs[0].ids()]).toEqual([['z'], ['z']])
})

test('a reset clears the rows in every tab', async () => {
  const site = await newSite()
  const tabs = await site.tabs(2)
  await site.stream.append({ headers: { control: 'reset' } }, todo('b'))
  await allShow(tabs, ['b'])
})

test('a tab that hears no messages catches up from the store', async () => {
  const site = await newSite()
  const [leader, follower] = await site.tabs(2)
  await leader.run(() => void (BroadcastChannel.prototype.postMessage = () => {}))
  await site.stream.append(todo('b'))
  await allShow([follower], ['a', 'b'])
  expect(site.readsFromStart()).toBe(1)
})

test('a tab that slept through a compaction catches up from the store, with the server down', async () => {
  const site = await newSite([todo('a'), todo('gone')])
  const [leader, sleeper] = await site.tabs(2)
  const held = faults.hold()
  site.proxy.once(isAppend, held)
  await sleeper.insert('w')
  await freeze(sleeper.page)
  await until(() => held.held.length)
  held.release()
  const { base } = (await site.head()).rows
  await site.stream.append({ type: 'todo', key: 'gone', headers: { operation: 'delete' } })
  await site.stream.append(bulk('big', 100, 1000))
  await until(async () => (await site.head()).rows.base.id !== base.id)
  await site.stream.append(todo('after'))
  await site.stored()
  await leader.page.close()
  await site.proxy.down()

  await resume(sleeper.page)
  await show(sleeper.page)
  await expect.poll(sleeper.rows).toEqual(foldTodos(await site.stream.read()))
  expect(await sleeper.confirmed('w')).toBe('ok')
})

test('different names, and different streams, share nothing', async () => {
  const site = await newSite()
  const otherStream = await site.server.createStream([todo('z')])
  const first = await site.live()
  const named = await first.beside({ name: 'other' })
  const elsewhere = await first.beside({ url: site.proxy.urlOf(otherStream) })
  await expect.poll(site.connections).toBe(3)
  site.proxy.rule(isAppend, faults.respond(503))
  await first.insert('w')
  await first.call('destroy', { force: true })
  for (const tab of [named, elsewhere]) {
    expect(await tab.call('sync')).toBe('ok')
    expect(await tab.status()).toMatchObject({ connection: 'live', pendingWrites: 0, persistent: true })
  }
  expect([await named.ids(), await elsewhere.ids()]).toEqual([['a'], ['z']])
})

test("a URL's query neither picks the store nor reaches it", async () => {
  const site = await newSite()
  const url = site.proxy.urlOf(site.stream)
  const first = await site.live({ url: `${url}?token=secret-1` })
  await (await first.beside({ url: `${url}?token=secret-2` })).reaches({ transport: 'tab' })
  site.proxy.rule(isAppend, faults.reset())
  await first.insert('w')
  await until(async () => JSON.stringify(await site.records()).includes('network'))
  const kept = await site.outside(() => Promise.all([raw.names(), raw.dump(), navigator.locks.query()]))
  expect(JSON.stringify(kept)).not.toContain('secret')
})
