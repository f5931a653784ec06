import { expect, test } from 'vitest'
import { isLive } from '../support'
import { idsIn, rowsAreStored, startWorld, statusBecomes, todo } from './support'

export function syncing(browser) {
  test('it catches up, follows over SSE, and sends a write once', async () => {
    const { stream, openTab, written } = await startWorld([todo('a')])
    const tab = await openTab(browser())
    expect(await idsIn(tab)).toEqual(['a'])
    await stream.append(todo('b'))
    await expect.poll(() => idsIn(tab)).toEqual(['a', 'b'])

    await tab.evaluate(() => window.add('c').confirmed)
    await tab.evaluate(
      () => window.db.write((tx) => tx.todos.update('a', (row) => void (row.text = 'Süß ✓'))).confirmed,
    )
    expect(await written()).toEqual(['a', 'b', 'c', 'a'])
    expect((await stream.read()).at(-1).value.text).toBe('Süß ✓')
    await statusBecomes(tab, { connection: 'live', transport: 'sse', persistent: true, pendingWrites: 0 })
    expect(await tab.evaluate(() => window.recorded('errors'))).toEqual([])
  })

  test('offline, it opens from the store and keeps its writes over a reload', async () => {
    const { proxy, openTab, openApp, written } = await startWorld([todo('a')])
    const tab = await openTab(browser())
    await rowsAreStored(tab)
    await proxy.down()
    await statusBecomes(tab, { connection: 'offline' })
    await tab.evaluate(() => window.add('b').saved)

    await tab.leave(() => location.reload())
    await openApp(tab)
    expect(await idsIn(tab)).toEqual(['a', 'b'])
    await proxy.up()
    await statusBecomes(tab, { connection: 'live', pendingWrites: 0 })
    expect(await written()).toEqual(['a', 'b'])
  })

  test('twelve streams over HTTP/1.1 all sync, and leave room for the app’s own requests', async () => {
    const { server, proxy, site } = await startWorld()
    const streams = await Promise.all(Array.from({ length: 12 }, () => server.createStream([todo('a')])))
    const urls = streams.map((stream) => proxy.urlOf(stream))
    const tab = await site.open(browser())
    await tab.evaluate((all) => {
      window.dbs = all.map((url) => window.openApp({ url }))
      return Promise.all(window.dbs.map((db) => db.preload()))
    }, urls)

    await tab.evaluate(() => window.add('b').confirmed)
    expect(await tab.evaluate(async (url) => (await fetch(url, { method: 'HEAD' })).status, urls[0])).toBe(
      200,
    )
    for (const stream of streams) await stream.append(todo('c'))
    const haveIt = () => tab.evaluate(() => window.dbs.filter((db) => db.collections.todos.has('c')).length)
    await expect.poll(haveIt).toBe(12)
  })

  test('tabs share one connection, which passes on when its tab is hidden or closed', async () => {
    const { stream, proxy, openTab, written } = await startWorld([todo('a')])
    const first = await openTab(browser())
    const second = await openTab(browser())
    await statusBecomes(second, { connection: 'live', transport: 'tab' })
    await second.evaluate(() => window.add('b').confirmed)
    await expect.poll(() => idsIn(first)).toEqual(['a', 'b'])
    expect(proxy.open(isLive)).toHaveLength(1)

    await first.hide()
    await statusBecomes(first, { connection: 'paused' })
    await statusBecomes(second, { connection: 'live', transport: 'sse' })
    await first.show()
    await statusBecomes(first, { connection: 'live', transport: 'tab' })

    await second.close()
    await statusBecomes(first, { connection: 'live', transport: 'sse' })
    await stream.append(todo('c'))
    await expect.poll(() => idsIn(first)).toEqual(['a', 'b', 'c'])
    expect(await written()).toEqual(['a', 'b', 'c'])
  })
}

/** Takes a function that starts a browser whose profile is on disk. */
export function restarting(launch) {
  test('rows and a saved write outlive a kill of the browser', async () => {
    const { proxy, openTab, written } = await startWorld([todo('a')])
    const browser = await launch()
    const before = await openTab(browser)
    await rowsAreStored(before)
    await proxy.down()
    await before.evaluate(() => window.add('b').saved)

    const after = await openTab(await browser.relaunch())
    expect(await idsIn(after)).toEqual(['a', 'b'])
    await proxy.up()
    await statusBecomes(after, { connection: 'live', pendingWrites: 0 })
    expect(await written()).toEqual(['a', 'b'])
  })
}
