import { beforeAll, expect, test } from 'vitest'
import { launchBrowser } from './browser.mjs'
import * as faults from './faults.mjs'
import { serve } from './http.mjs'
import { crash, freeze, goBack, hide, resume, show } from './page-state.mjs'
import { isAppend, startProxy } from './proxy.mjs'
import { startServer } from './server.mjs'

const RECORDER = `<p>Recorder</p><script>
  seen = []
  for (const type of ['visibilitychange', 'freeze', 'resume'])
    document.addEventListener(type, (event) => event.isTrusted && seen.push(type + ' ' + document.visibilityState))
</script>`
const AWAY_AND_BACK = [
  'visibilitychange hidden',
  'freeze hidden',
  'resume hidden',
  'visibilitychange visible',
]

let site, browser
beforeAll(async () => {
  site = await serve((_request, response) => response.setHeader('content-type', 'text/html').end(RECORDER))
  browser = await launchBrowser()
})

test('the browser itself hides, freezes, resumes and shows one page', async () => {
  const [page, other] = await Promise.all([browser.newPage(site.url), browser.newPage(site.url)])
  await freeze(page)
  await resume(page)
  await show(page)
  await expect.poll(() => page.evaluate('seen')).toEqual(AWAY_AND_BACK)
  expect(await other.evaluate('[document.visibilityState, seen]')).toEqual(['visible', []])
  await other.click('p')
  expect((await other.screenshot()).length).toBeGreaterThan(0)
})

test('a page can start hidden, and stays so over a reload', async () => {
  const page = await browser.newPage(site.url, { hidden: true })
  await page.reload()
  await hide(page)
  expect(await page.evaluate('[document.visibilityState, seen]')).toEqual(['hidden', []])
})

test('a page returns from the back/forward cache', async () => {
  const page = await browser.newPage(site.url)
  await page.goto(`${site.url}/away`)
  await goBack(page)
  await expect.poll(() => page.evaluate('seen')).toEqual(AWAY_AND_BACK)
})

test('a crash takes one page only', async () => {
  const [page, other] = [await browser.newPage(site.url), await browser.newPage(site.url)]
  await crash(page)
  expect(await other.textContent('p')).toBe('Recorder')
})

test('a .test name is not a secure context', async () => {
  const page = await browser.newPage(`http://intranet.test:${site.port}`)
  expect(await page.evaluate('[isSecureContext, "locks" in navigator]')).toEqual([false, false])
})

test('a page reaches the proxy across origins, and sees its faults', async () => {
  const server = await startServer()
  const proxy = await startProxy(server)
  const url = proxy.urlOf(await server.createStream())
  const page = await browser.newPage(site.url)
  const append = () =>
    page.evaluate(async (url) => {
      const headers = { 'content-type': 'application/json', 'x-token': 't' }
      const response = await fetch(url, { method: 'POST', body: '1', headers, credentials: 'include' })
      return response.headers.has('stream-next-offset')
    }, url)
  expect(await append()).toBe(true)
  proxy.once(isAppend, faults.reset())
  await expect(append()).rejects.toThrow('Failed to fetch')
})

test.each(['kill', 'close'])('a profile outlives %s()', async (stop) => {
  const openStore = (version) =>
    new Promise((resolve) => {
      indexedDB.open('kept', version).onsuccess = (event) => resolve(event.target.result.version)
    })
  const first = await launchBrowser()
  await (await first.newPage(site.url)).evaluate(openStore, 7)
  await first[stop]()
  const page = await (await first.relaunch()).newPage(site.url)
  expect(await page.evaluate(openStore, undefined)).toBe(7)
})
