import { expect, test } from 'vitest'
import { faults, isAppend, isLive, until } from '../support'
import { idsIn, startWorld, statusBecomes, todo } from './support'

const heardBy = (tab) =>
  tab.evaluate(() => ({
    errors: JSON.parse(sessionStorage.errors ?? '[]'),
    wasOffline: sessionStorage.connections.includes('offline'),
  }))
const NO_ALARM = { errors: [], wasOffline: false }

export function navigating(browser, { cachesLivePages }) {
  async function liveTab() {
    const world = await startWorld([todo('a')])
    const tab = await world.openTab(browser())
    await until(() => world.proxy.open(isLive)[0]?.status)
    return { ...world, tab }
  }

  test.each([
    ['a reload', () => location.reload()],
    ['a slow navigation', () => location.assign(`/slow${location.search}`)],
  ])('%s is no network error, also with a write on its way', async (_name, leave) => {
    const { tab, proxy } = await liveTab()
    proxy.rule(isAppend, faults.hang())
    await tab.evaluate(() => window.add('b').saved)
    await until(() => proxy.open(isAppend).length)
    await tab.leave(leave)
    expect(await heardBy(tab)).toEqual(NO_ALARM)
  })

  test('nor is a request that the app’s own `send` was making', async () => {
    const { url, proxy, site } = await startWorld()
    proxy.rule(isAppend, faults.hang())
    const tab = await site.open(browser())
    await tab.evaluate((url) => {
      const send = ({ events }) => fetch(url, { method: 'POST', body: JSON.stringify(events) })
      window.openApp({ url, send })
      window.add('a')
    }, url)
    await until(() => proxy.open(isAppend).length)
    await tab.leave(() => location.assign(`/slow${location.search}`))
    expect(await heardBy(tab)).toEqual(NO_ALARM)
  })

  test('after a cancelled navigation it reads on, and tells of a real outage', async () => {
    const { tab, stream, proxy } = await liveTab()
    const [cutRead] = proxy.open(isLive)
    await tab.evaluate(() => location.assign('/nothing'))
    await until(() => !cutRead.open)
    await stream.append(todo('b'))
    await expect.poll(() => idsIn(tab)).toEqual(['a', 'b'])
    await statusBecomes(tab, { connection: 'live', transport: 'sse' })
    expect(await heardBy(tab)).toEqual(NO_ALARM)

    await proxy.down()
    await statusBecomes(tab, { connection: 'offline' })
    expect((await heardBy(tab)).errors).toContain('network')
  })

  test('a page that is not reading enters the back/forward cache, and syncs when it is back', async () => {
    const { tab, stream, pause } = await liveTab()
    await pause(tab)
    await tab.leave(() => location.assign(`/other${location.search}`))
    await stream.append(todo('b'))
    await tab.leave(() => history.back())
    expect(await tab.evaluate(() => window.wasCached)).toBe(true)
    await tab.evaluate(() => window.db.resume())
    await expect.poll(() => idsIn(tab)).toEqual(['a', 'b'])
  })

  test(`a page with a live read is ${cachesLivePages ? 'cached' : 'loaded again'}`, async () => {
    const { tab, stream, openApp } = await liveTab()
    await tab.leave(() => location.assign(`/other${location.search}`))
    await stream.append(todo('b'))
    await tab.leave(() => history.back())
    expect(await tab.evaluate(() => window.wasCached)).toBe(cachesLivePages)
    if (!cachesLivePages) await openApp(tab)
    await expect.poll(() => idsIn(tab)).toEqual(['a', 'b'])
    expect(await heardBy(tab)).toEqual(NO_ALARM)
  })
}
