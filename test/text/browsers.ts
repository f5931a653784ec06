import { join } from 'node:path'
import { beforeAll } from 'vitest'
import { launchBrowser, startFixture } from '../support'
import { startWorld } from './world'

let fixture
beforeAll(async () => {
  fixture = await startFixture({ entry: join(import.meta.dirname, 'page.jsx') })
})

const READY = 'textarea:not([readonly]), input:not([readonly]), [contenteditable=true]'

/** `visit` opens the page with this editor, in a new browser unless it is given one, and focuses the editor. */
export async function startPages(kind, editor, issues?) {
  const world = await startWorld(kind, issues, { origins: [fixture.url] })
  async function visit(user, given?) {
    const logged: string[] = []
    const browser = given ?? (await launchBrowser())
    const page = await browser.newPage(fixture.url)
    page.on('console', (message) => message.type() === 'error' && logged.push(message.text()))
    await page.waitForFunction(() => window.start)
    await page.evaluate((options) => window.start(options), {
      url: world.url,
      server: kind !== 'a plain stream',
      user,
      editor,
    })
    const field = page.locator(READY)
    await field.focus()
    return { browser, page, logged, field, keys: page.keyboard }
  }
  return { ...world, visit }
}
