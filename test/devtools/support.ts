import { join } from 'node:path'
import { afterEach, beforeAll, expect } from 'vitest'
import { launchBrowser, onCleanup, serve, startFixture, startProxy, startServer } from '../support'

export const event = (type, value, operation = 'insert') => ({
  type,
  key: value.id,
  value,
  headers: { operation },
})
export const task = (id, title = id, more = {}) => event('task', { id, title, ...more })

const POLICY =
  "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; connect-src http://127.0.0.1:*; " +
  "require-trusted-types-for 'script'"

const HTML = `<!doctype html><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<link rel="icon" href="data:,"><main></main><script type="module" src="/app.js"></script>`

const HOSTILE_CSS = `
html { font-size: 40px; direction: rtl; --surface: red }
main { transform: scale(0.5) }
*, *::before { color: red !important; font: italic 30px serif !important; letter-spacing: 4px !important;
  text-transform: uppercase !important; margin: 20px !important; opacity: 0.5 !important }`

/** One browser for the file. Every page runs under a strict Content Security Policy, and must not break it. */
export function devtoolsPages() {
  let browser, server, site
  let pages = []
  beforeAll(async () => {
    const fixture = await startFixture({ entry: join(import.meta.dirname, 'app.jsx') })
    const files = {
      '/': ['text/html', HTML],
      '/app.js': ['text/javascript', await (await fetch(`${fixture.url}/fixture.js`)).text()],
      '/hostile.css': ['text/css', HOSTILE_CSS],
    }
    site = await serve((request, response) => {
      const [type, body] = files[request.url]
      response.writeHead(200, { 'content-type': `${type}; charset=utf-8`, 'content-security-policy': POLICY })
      response.end(body)
    })
    server = await startServer()
    browser = await launchBrowser()
  })
  afterEach(async () => {
    const opened = pages
    pages = []
    for (const page of opened) expect.soft(await page.evaluate(() => window.violations)).toEqual([])
    expect.soft(browser.pageErrors.splice(0)).toEqual([])
  })

  async function openTab(url, props = {}) {
    const page = await browser.newPage(site.url)
    onCleanup(() => page.close())
    pages.push(page)
    await page.setViewportSize({ width: 1100, height: 640 })
    await page.evaluate((options) => window.show(options), { url, defaultOpen: true, ...props })
    const cellsOf = (rows) => rows.map((row) => [...row.cells].map((cell) => cell.textContent))
    return {
      page,
      press: (name) => page.getByRole('button', { name, exact: true }).click(),
      goTo: (name) => page.getByRole('tab', { name }).click(),
      fact: (name) => expect.poll(() => page.locator(`dt:text-is("${name}") + dd`).textContent()),
      table: () => expect.poll(() => page.locator('tbody tr').evaluateAll(cellsOf)),
      text: (selector, options) => expect.poll(() => page.locator(selector).textContent(), options),
    }
  }

  return async function open(events, props) {
    const stream = await server.createStream(events)
    const proxy = await startProxy(server)
    const url = `${proxy.urlOf(stream)}?token=hush-hush`
    return { ...(await openTab(url, props)), stream, proxy, server, secondTab: () => openTab(url) }
  }
}
