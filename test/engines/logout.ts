import { expect, test } from 'vitest'
import { idsIn, leftOnDevice, rowsAreStored, startWorld, statusBecomes, todo } from './support'

export function logout(browser) {
  test('a logout closes every tab, and leaves nothing on the device', async () => {
    const { openTab } = await startWorld([todo('a')])
    const [first, second] = [await openTab(browser()), await openTab(browser())]
    await second.evaluate(() => window.add('b').confirmed)
    await statusBecomes(first, { pendingWrites: 0 })
    await first.evaluate(() => window.db.destroy())
    await statusBecomes(second, { connection: 'closed' })
    expect(await idsIn(second)).toEqual([])

    for (const tab of [first, second]) await tab.leave(() => location.reload())
    expect(await leftOnDevice(first)).toEqual([])
  })

  test.each([
    ['destroy', ({ url, force }) => window.openApp({ url, idle: true }).destroy({ force })],
    ['deleteStore', ({ url, force }) => window.streamdb.deleteStore({ name: 'app', stream: url }, { force })],
  ])(
    '%s counts a write made while unloading, and when forced leaves nothing of it',
    async (_name, remove) => {
      const { url, openTab, written } = await startWorld([todo('a')])
      const tab = await openTab(browser())
      await tab.leave(() => {
        addEventListener('pagehide', () => window.add('last'))
        location.reload()
      })
      expect(await tab.evaluate(() => window.streamdb.listStores())).toMatchObject([{ unsentWrites: 1 }])
      const attempt = (force) => tab.evaluate(remove, { url, force })
      await expect(attempt(false)).rejects.toThrow('unsent-writes')
      await attempt(true)
      expect(await leftOnDevice(tab)).toEqual([])
      expect(await written()).toEqual(['a'])
    },
  )

  test('listStores finds the last write of a first visit, so that a logout can remove it', async () => {
    const { url, site } = await startWorld()
    const tab = await site.open(browser())
    await tab.leave((url) => {
      window.openApp({ url, idle: true })
      addEventListener('pagehide', () => window.add('only'))
      location.reload()
    }, url)
    const stores = await tab.evaluate(() => window.streamdb.listStores())
    expect(stores).toMatchObject([{ stream: url, unsentWrites: 1 }])
    await tab.evaluate((store) => window.streamdb.deleteStore(store, { force: true }), stores[0])
    expect(await leftOnDevice(tab)).toEqual([])
  })

  test('a write just before a logout is not left behind by the reload after it', async () => {
    const { proxy, openTab } = await startWorld([todo('a')])
    const tab = await openTab(browser())
    await proxy.down()
    await tab.leave(async () => {
      window.add('b')
      await window.db.destroy({ force: true })
      location.reload()
    })
    expect(await leftOnDevice(tab)).toEqual([])
  })

  test('a cached page that missed the logout brings nothing back', async () => {
    const { proxy, openTab, pause, written } = await startWorld([todo('a')])
    const cached = await openTab(browser())
    await rowsAreStored(cached)
    await pause(cached)
    await cached.evaluate(() => addEventListener('pagehide', () => window.add('last'), { once: true }))
    await cached.leave(() => location.assign(`/other${location.search}`))
    await proxy.down()
    const other = await openTab(browser())
    await other.evaluate(() => window.db.destroy({ force: true }))
    expect(await leftOnDevice(other), 'before the page is back').toEqual([])
    await proxy.up()

    await cached.leave(() => history.back())
    // A browser may evict the page instead.
    await expect
      .poll(() => cached.evaluate(() => !window.wasCached || window.db.status.connection === 'closed'))
      .toBe(true)
    const wasCached = await cached.evaluate(() => window.wasCached)
    expect(await leftOnDevice(other), wasCached ? 'from the cache' : 'after an eviction').toEqual([])
    expect(await written()).toEqual(['a'])
  })
}
