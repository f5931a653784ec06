import { beforeAll, expect, test } from 'vitest'
import {
  faults,
  hide,
  isAppend,
  isLive,
  launchBrowser,
  startFixture,
  startProxy,
  startServer,
} from '../support'
import { until } from '../support'
import { put, todo } from './world'

let server, fixture
beforeAll(async () => {
  ;[server, fixture] = await Promise.all([startServer(), startFixture()])
})

async function openApp(browser, url) {
  const page = await browser.newPage(fixture.url)
  await page.evaluate(async (url) => {
    const { createStateSchema, createStreamDB, indexedDBStorage } = window.streamdb
    window.db = createStreamDB({
      streamOptions: { url, backoffOptions: { initialDelay: 20, maxDelay: 100 } },
      state: createStateSchema({ todos: { type: 'todo', primaryKey: 'id' } }),
      storage: indexedDBStorage('writes'),
      onError() {},
    })
    window.todos = window.db.collections.todos
    await window.db.preload()
  }, url)
  return page
}
const rowsOn = (page) => page.evaluate(() => window.plainRows(window.todos))
const outboxSize = (page) => page.evaluate(() => window.db.outbox.size)

test('200 offline edits survive kill -9, and reach the stream once each while replies are dropped', async () => {
  const stream = await server.createStream([put(todo('counter', { count: 0 }))])
  const start = await stream.tail()
  const proxy = await startProxy(server)
  const first = await launchBrowser()
  let page = await openApp(first, proxy.urlOf(stream))
  await proxy.down()
  const ids = await page.evaluate(async () => {
    const { todos } = window
    const ids = []
    for (let round = 0; round < 50; round++) {
      const id = `row ${round}`
      // Large enough that the queue needs several appends.
      const transactions = [
        todos.insert({ id, text: 'x'.repeat(15_000) }),
        todos.update(id, (row) => void (row.done = true)),
        todos.update('counter', (row) => void row.count++),
        round % 2 ? todos.delete(id) : todos.update(id, (row) => void (row.text = id)),
      ]
      await Promise.all(transactions.map(({ isPersisted }) => isPersisted.promise))
      ids.push(...transactions.map(({ id }) => id))
    }
    return ids
  })
  const offlineRows = await rowsOn(page)
  expect([ids.length, offlineRows.length, offlineRows[0].count]).toEqual([200, 26, 50])

  const second = await first.relaunch()
  page = await openApp(second, proxy.urlOf(stream))
  expect([await rowsOn(page), await outboxSize(page)]).toEqual([offlineRows, 200])

  // With the live read silent, no echo can stand in for a lost reply.
  proxy.rule(isLive, faults.hangAfterHeaders())
  proxy.once(isAppend, faults.reset())
  const drops = proxy.rule(isAppend, faults.dropReply())
  await proxy.up()
  await until(async () => (await outboxSize(page)) === 0, { timeoutMs: 60_000 })
  expect(drops.hits).toBeGreaterThan(2)
  expect((await stream.read(start)).map(({ headers }) => headers.txid)).toEqual(ids)
  expect(await rowsOn(page)).toEqual(offlineRows)
  expect(await rowsOn(await openApp(await launchBrowser(), stream.url))).toEqual(offlineRows)
  expect([...first.pageErrors, ...second.pageErrors]).toEqual([])
}, 180_000)

test('a browser killed between an append and its reply does not send the write twice', async () => {
  const stream = await server.createStream()
  const proxy = await startProxy(server)
  const browser = await launchBrowser()
  const page = await openApp(browser, proxy.urlOf(stream))
  await until(() => proxy.open(isLive).length)
  proxy.silenceOpen(isLive)
  const hold = faults.hold({ reply: true })
  proxy.once(isAppend, hold)
  await page.evaluate(() => void window.todos.insert({ id: 'landed' }))
  await until(() => hold.held.length)
  await page.evaluate(() => window.db.write((tx) => tx.todos.insert({ id: 'behind' })).saved)

  const next = await openApp(await browser.relaunch(), proxy.urlOf(stream))
  await until(async () => (await outboxSize(next)) === 0)
  expect((await stream.read()).map(({ key }) => key)).toEqual(['landed', 'behind'])
}, 120_000)

test('a write made just before a tab switch is confirmed, and then the hidden page lets go', async () => {
  const stream = await server.createStream()
  const proxy = await startProxy(server)
  const page = await openApp(await launchBrowser(), proxy.urlOf(stream))
  const hold = faults.hold()
  proxy.rule(isAppend, hold)
  await page.evaluate(() => void (window.write = window.db.write((tx) => tx.todos.insert({ id: 'a' }))))
  await hide(page)
  await until(() => hold.held.length && proxy.open(isLive).length)
  hold.release()
  await page.evaluate(() => window.write.confirmed)
  await until(() => !proxy.open().length)
  expect(await page.evaluate(() => [document.visibilityState, window.db.status.connection])).toEqual([
    'hidden',
    'paused',
  ])
  expect(await stream.read()).toHaveLength(1)
}, 120_000)

test('destroy refuses while another tab has an unsent write, and with force ends both tabs', async () => {
  const stream = await server.createStream([put(todo('a'))])
  const proxy = await startProxy(server)
  const browser = await launchBrowser()
  const pages = [await openApp(browser, proxy.urlOf(stream)), await openApp(browser, proxy.urlOf(stream))]
  proxy.rule(isAppend, faults.respond(503))
  await pages[1].evaluate(() => window.db.write((tx) => tx.todos.insert({ id: 'b' })).saved)
  expect(await pages[0].evaluate(() => window.db.destroy().catch(({ code }) => code))).toBe('unsent-writes')

  await pages[0].evaluate(() => window.db.destroy({ force: true }))
  for (const page of pages) {
    await until(() => page.evaluate(() => window.db.status.connection === 'closed'))
    expect([await rowsOn(page), await outboxSize(page)]).toEqual([[], 0])
  }
  await until(() => !proxy.open().length)
  expect(await pages[1].evaluate(() => indexedDB.databases())).toEqual([])
}, 120_000)
