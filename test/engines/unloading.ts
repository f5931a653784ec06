import { expect, test } from 'vitest'
import { startWorld, statusBecomes, todo } from './support'

/** Runs in the page. It writes once, when the page hears `event`. */
const writeOn = (event) => addEventListener(event, () => window.add(event), { once: true })
const LAST_EVENTS = ['pagehide', 'visibilitychange']

export function reloading(browser) {
  test('no write is lost or doubled by a reload in the same tick', async () => {
    const { openTab, openApp, written } = await startWorld()
    const tab = await openTab(browser())
    const ids = Array.from({ length: 20 }, (_, index) => `write ${index}`)
    for (const id of ids) {
      await tab.leave((each) => {
        window.add(each)
        location.reload()
      }, id)
      await openApp(tab)
    }
    await expect.poll(written).toEqual(ids)
    await statusBecomes(tab, { pendingWrites: 0 })
    expect(await written()).toEqual(ids)
  }, 120_000)

  test('a reload keeps a write that starts the database, before its store has ever opened', async () => {
    const { url, site, openApp, written } = await startWorld()
    const tab = await site.open(browser())
    await tab.leave((url) => {
      window.openApp({ url, idle: true })
      window.add('first')
      location.reload()
    }, url)
    await openApp(tab)
    await expect.poll(written).toEqual(['first'])
  })

  test.each(LAST_EVENTS)(
    'a reload keeps a write in %s that is the first use of the database',
    async (event) => {
      const { url, site, openApp, written } = await startWorld()
      const tab = await site.open(browser())
      await tab.evaluate((url) => void window.openApp({ url, idle: true }), url)
      await tab.evaluate(writeOn, event)
      await tab.leave(() => location.reload())
      await openApp(tab)
      await expect.poll(written).toEqual([event])
    },
  )

  test('a reload keeps the writes made in pagehide and visibilitychange', async () => {
    const { openTab, openApp, written } = await startWorld()
    const tab = await openTab(browser())
    for (const event of LAST_EVENTS) await tab.evaluate(writeOn, event)
    await tab.leave(() => location.reload())
    await openApp(tab)
    await expect.poll(written).toEqual(LAST_EVENTS)
  })

  test('a reload keeps the last keystroke of a write that is waiting for more', async () => {
    const { stream, openTab, openApp } = await startWorld([todo('a')])
    const tab = await openTab(browser())
    await tab.leave(async () => {
      const type = (text) =>
        window.db.write((tx) => tx.todos.update('a', (row) => void (row.text = text)), {
          debounce: { key: 'a', ms: 60_000 },
        })
      await type('H').saved
      addEventListener('pagehide', () => type('Hi'))
      location.reload()
    })
    await openApp(tab)
    await expect.poll(async () => (await stream.read()).at(-1).value.text).toBe('Hi')
  })
}

export function closing(browser) {
  test('a database that is first used as its page is hidden, and not closed, sends that write', async () => {
    const { url, site, written } = await startWorld()
    const tab = await site.open(browser())
    await tab.evaluate((url) => void window.openApp({ url, idle: true }), url)
    await tab.evaluate(writeOn, 'visibilitychange')
    await tab.hide()
    await expect.poll(written).toEqual(['visibilitychange'])
  })

  test.each(LAST_EVENTS)('a write in %s, as the tab closes, is sent by the next visit', async (event) => {
    const { openTab, written } = await startWorld()
    const tab = await openTab(browser())
    await tab.evaluate(writeOn, event)
    await tab.close()
    await openTab(browser())
    await expect.poll(written).toEqual([event])
  })

  test('a write at the end of a slow pagehide listener, as the last tab closes, is sent by the next visit', async () => {
    const { openTab, written } = await startWorld()
    const tab = await openTab(browser())
    await tab.evaluate(() =>
      addEventListener('pagehide', () => {
        for (const end = Date.now() + 200; Date.now() < end;);
        window.add('slow')
      }),
    )
    await tab.close()
    await openTab(browser())
    await expect.poll(written).toEqual(['slow'])
  })

  test('a tab that stays open sends the last write of one that closed', async () => {
    const { openTab, written } = await startWorld()
    const [leaving, staying] = [await openTab(browser()), await openTab(browser())]
    await leaving.evaluate(writeOn, 'pagehide')
    await leaving.close()
    await expect.poll(written).toEqual(['pagehide'])
    await statusBecomes(staying, { pendingWrites: 0 })
  })

  test('the last write of a cached page lands once, though another tab has sent it', async () => {
    const { openTab, pause, written } = await startWorld()
    const tab = await openTab(browser())
    await tab.evaluate(writeOn, 'pagehide')
    await pause(tab)
    await tab.leave(() => location.assign(`/other${location.search}`))
    const other = await openTab(browser())
    await expect.poll(written).toEqual(['pagehide'])
    await statusBecomes(other, { pendingWrites: 0 })
    await other.close()

    await tab.leave(() => history.back())
    expect(await tab.evaluate(() => window.wasCached)).toBe(true)
    await tab.evaluate(() => {
      window.db.resume()
      return window.add('later').confirmed
    })
    expect(await written()).toEqual(['pagehide', 'later'])
  })
}
