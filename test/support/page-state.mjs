import { until } from './wait.mjs'

const sessions = new WeakMap()

/** The page's DevTools session. One is kept per page, since overrides last only as long as their session. */
export function cdpOf(page) {
  if (!sessions.has(page)) sessions.set(page, page.context().newCDPSession(page))
  return sessions.get(page)
}

const send = async (page, method, params) => (await cdpOf(page)).send(method, params)

async function setWindowState(page, windowState) {
  const { windowId } = await send(page, 'Browser.getWindowForTarget')
  await send(page, 'Browser.setWindowBounds', { windowId, bounds: { windowState } })
}

const untilVisibility = (page, state) =>
  until(async () => (await page.evaluate('document.visibilityState')) === state, {
    message: `the page is ${state}`,
  })

/** Minimises the page's window. */
export async function hide(page) {
  await setWindowState(page, 'minimized')
  await untilVisibility(page, 'hidden')
}

export async function show(page) {
  await setWindowState(page, 'normal')
  await untilVisibility(page, 'visible')
}

/** Hides the page, then freezes it, in the order a browser does. */
export async function freeze(page) {
  await hide(page)
  await send(page, 'Page.setWebLifecycleState', { state: 'frozen' })
}

/** Unfreezes the page. It stays hidden until `show`. */
export async function resume(page) {
  await send(page, 'Page.setWebLifecycleState', { state: 'active' })
}

/** Crashes the page's renderer: no `pagehide`, no unload. */
export async function crash(page) {
  const crashed = page.waitForEvent('crash')
  // A crashed page never answers.
  send(page, 'Page.crash').catch(() => {})
  await crashed
}

/**
 * Returns to a page in the back/forward cache, and fails with Chromium's reasons if it had to be loaded again.
 * Playwright's `goBack` waits for a load, which a page from the cache never fires.
 */
export async function goBack(page, { mayReload = false } = {}) {
  const reasons = []
  const session = await cdpOf(page)
  session.once('Page.backForwardCacheNotUsed', ({ notRestoredExplanations }) =>
    reasons.push(...notRestoredExplanations.map(({ reason }) => reason)),
  )
  await session.send('Page.enable')
  const { currentIndex, entries } = await send(page, 'Page.getNavigationHistory')
  const { id, url } = entries[currentIndex - 1]
  await send(page, 'Page.navigateToHistoryEntry', { entryId: id })
  const arrived = `location.href === ${JSON.stringify(url)} && document.readyState === 'complete'`
  await until(() => page.evaluate(arrived), { message: `the page is back at ${url}` })
  if (reasons.length && !mayReload) throw new Error(`The page did not come from the cache: ${reasons}`)
}
