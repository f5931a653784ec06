import { hide, onCleanup, show, sleep } from '../../support'

const spares = new WeakMap()

/** A page for one test. Its window is used again, because opening one costs more than most tests do. */
export async function openPage(browser, url, { hidden = false } = {}) {
  if (!spares.has(browser)) spares.set(browser, [])
  const page = spares.get(browser).pop() ?? (await browser.newPage())
  onCleanup(async () => {
    const usable = await Promise.race([empty(page).catch(() => false), sleep(5000)])
    if (usable) spares.get(browser).push(page)
    else await page.close().catch(() => {})
  })
  if (hidden) await hide(page)
  await page.goto(url)
  return page
}

async function empty(page) {
  page.removeAllListeners('console')
  // A page that was frozen is not worth the trouble, and a crashed or closed one throws.
  if (await page.evaluate('window.wasFrozen')) return false
  await page.evaluate('window.dbs?.forEach((db) => void db.close())')
  await show(page)
  return true
}
