import { beforeAll, beforeEach, expect, test } from 'vitest'
import { isRead, launchBrowser, sleep, startProxy, startServer, tempDir, until } from '../support'
import { showsStatus } from './board'
import { runElectronApp } from './electron-stand-in'
import { runNode } from './programs'

let appDir, stream, proxy, browser
beforeAll(async () => {
  const server = await startServer()
  stream = await server.createStream()
  proxy = await startProxy(server)
  appDir = tempDir()
  const script = `await (await import('./examples/electron/build.ts')).buildApp(...process.argv.slice(1))`
  await runNode(['--import', 'tsx', '--input-type=module', '--eval', script, appDir, proxy.urlOf(stream)])
})
beforeEach(async () => {
  await proxy.up()
  browser = await launchBrowser()
})

const pageOf = (run, index) => until(() => run.windows[index]?.page)
const itemOn = (page, text) => page.getByRole('checkbox', { name: text })
async function add(page, text) {
  await page.getByLabel('New item').fill(text)
  await page.keyboard.press('Enter')
}

test('the renderer syncs under a strict CSP, in an isolated and sandboxed window', async () => {
  const run = await runElectronApp(appDir, browser)
  const page = await pageOf(run, 0)
  await add(page, 'Pack')
  await itemOn(page, 'Pack').check()
  await showsStatus(page, 'Live · SSE')
  expect((await stream.read()).at(-1).value).toMatchObject({ text: 'Pack', done: true })
  expect([run.cspViolations, browser.pageErrors]).toEqual([[], []])

  const csp = (await fetch(page.url())).headers.get('content-security-policy')
  expect(csp).toContain(`default-src 'none'; script-src 'self'; style-src 'self'; connect-src ${proxy.url};`)
  expect(csp).not.toContain('unsafe')
  // Shows that a violation would have been seen.
  await page.evaluate(() => void setTimeout('window.evaluated = true'))
  await expect.poll(() => run.cspViolations).toEqual(['script-src'])

  expect(run.schemes).toEqual([{ scheme: 'app', privileges: { standard: true, secure: true } }])
  expect(run.windows[0].url).toBe('app://checklist/index.html')
  expect(run.windows[0].webPreferences).toMatchObject({ contextIsolation: true, sandbox: true })
  expect((await fetch(`${run.site.url}/missing.js`)).status).toBe(404)
})

test('windows share one connection, which follows suspend and resume', async () => {
  const run = await runElectronApp(appDir, browser)
  const first = await pageOf(run, 0)
  await showsStatus(first, 'Live · SSE')
  await first.getByRole('button', { name: 'New window' }).click()
  const second = await pageOf(run, 1)
  await add(second, 'Shared')
  await itemOn(first, 'Shared').waitFor()
  await showsStatus(second, 'Live · via another tab')
  expect(proxy.open(isRead)).toHaveLength(1)

  run.powerMonitor.emit('suspend')
  for (const page of [first, second]) await showsStatus(page, 'Paused')
  await expect.poll(() => proxy.open()).toEqual([])
  const value = { id: 'night', text: 'Overnight', done: false }
  await stream.append({ type: 'item', key: value.id, value, headers: { operation: 'insert' } })

  run.powerMonitor.emit('resume')
  for (const page of [first, second]) await itemOn(page, 'Overnight').waitFor()
  await expect.poll(() => proxy.open(isRead)).toHaveLength(1)
})

test.each([
  ['quitting', (run) => run.app.quit()],
  ['closing the last window', (run) => run.windows[0].close()],
])('%s waits for close(), so a write that is still being saved is kept', async (name, leave) => {
  const run = await runElectronApp(appDir, browser)
  const page = await pageOf(run, 0)
  await showsStatus(page, 'Live · SSE')
  await proxy.down()
  await page.evaluate(holdStorage)
  await add(page, name)

  const [window] = run.windows
  leave(run)
  await sleep(300)
  expect([run.hasQuit, window.isDestroyed()]).toEqual([false, false])
  await page.evaluate('window.holding = false')
  await until(() => run.hasQuit, { timeoutMs: 8000 }) // Sooner than the app's own deadline.
  await window.gone

  const restarted = await browser.relaunch()
  await restarted.context.addInitScript('window.host = new Proxy({}, { get: () => () => {} })')
  await itemOn(await restarted.newPage(`${run.site.url}/index.html`), name).waitFor()
})

test('a second process quits, and the first opens a window for it', async () => {
  const first = await runElectronApp(appDir, browser)
  await pageOf(first, 0)
  const second = await runElectronApp(appDir, browser, { hasLock: false })
  first.app.emit('second-instance')
  await pageOf(first, 1)
  expect([second.hasQuit, second.windows]).toEqual([true, []])
})

/** Runs in the page. Makes every IndexedDB write wait, as a slow disk would, while `holding` is true. */
async function holdStorage() {
  window.holding = true
  for (const { name } of await indexedDB.databases()) {
    const request = indexedDB.open(name)
    await new Promise((resolve) => (request.onsuccess = resolve))
    const stores = [...request.result.objectStoreNames]
    const store = request.result.transaction(stores, 'readwrite').objectStore(stores[0])
    const keepBusy = () => window.holding && (store.count().onsuccess = keepBusy)
    keepBusy()
    request.result.close()
  }
}
