import { join as joinPath } from 'node:path'
import { expect, test } from 'vitest'
import { onLog } from '../server/support/logs'
import {
  crash,
  freeze,
  goBack,
  hide,
  isSse,
  launchBrowser,
  resume,
  show,
  startFixture,
  until,
} from '../support'
import { at, isPresence, join, untilSees } from './support'

async function setUp(handlerOptions = {}) {
  const { front, client } = await (await onLog('SQLite')).instance(handlerOptions).listen()
  const fixture = await startFixture({ entry: joinPath(import.meta.dirname, 'page.mjs') })
  const browser = await launchBrowser()
  async function openTab(x, options = {}) {
    const page = await browser.newPage(fixture.url)
    await page.evaluate((args) => window.enter(...args), [`${front.url}/sync`, 'ann', x, options])
    return page
  }
  const ofAnn = (match) => (request) => request.headers['x-user'] === 'ann' && match(request)
  const holdsLiveRead = () =>
    front.requests.some(ofAnn(({ body, status }) => status && String(body).includes('"read"')))
  const bob = join(client('bob'), { at: at(0), initial: { x: 100 } })
  return { front, fixture, browser, openTab, bob, ofAnn, holdsLiveRead }
}

const sees = (page, states) => expect.poll(() => page.evaluate(() => window.seen())).toEqual(states)

test("eight tabs with twenty rooms each see each other, and leave connections for the app's writes", async () => {
  const { front, browser, openTab, ofAnn } = await setUp()
  const tabs: any[] = []
  for (let x = 0; x < 8; x++) tabs.push(await openTab(x, { rooms: 20 }))
  for (const [x, tab] of tabs.entries()) await tab.evaluate((x) => window.rooms.at(-1).set({ x }), x + 10)
  const all = tabs.map((_, x) => x + 10)
  for (const [x, tab] of tabs.entries()) await sees(tab, all.toSpliced(x, 1))

  await until(
    () => front.open(ofAnn(isPresence('live'))).length === 3 && front.open(ofAnn(isSse)).length === 1,
  )
  for (const tab of tabs) await tab.evaluate(() => window.db.mutate.count('tabs').confirmed)
  await tabs.pop().close()
  for (const [x, tab] of tabs.entries()) await sees(tab, all.slice(0, -1).toSpliced(x, 1))
  expect(browser.pageErrors).toEqual([])
})

test.each([
  ['is closed', {}, (page) => page.close()],
  ['is closed, and its token takes a while', { tokenMs: 50 }, (page) => page.close()],
  ['goes to another page', {}, (page) => page.goto('about:blank')],
  ['crashes', {}, crash],
])('a tab that %s is gone within 2 s', async (_, options, end) => {
  const { openTab, bob, holdsLiveRead } = await setUp()
  const page = await openTab(1, options)
  await untilSees(bob, ['ann 1'])
  await until(holdsLiveRead)
  await end(page)
  await untilSees(bob, [], 2000)
})

test('a hidden tab stays a peer with no connection held, catches up when shown, and is gone once closed', async () => {
  const { front, openTab, bob, ofAnn, holdsLiveRead } = await setUp()
  const page = await openTab(1)
  await untilSees(bob, ['ann 1'])
  await until(holdsLiveRead)
  const changes: string[] = []
  bob.peers.subscribeChanges((all) => changes.push(...all.map(({ type }) => type)), {
    includeInitialState: true,
  })
  await hide(page)
  await until(() => !front.open(ofAnn(() => true)).length)
  const polls = () => front.requests.filter(ofAnn(isPresence('poll'))).length
  const pollsBefore = polls()
  await until(() => polls() > pollsBefore + 1, { timeoutMs: 30_000 })
  expect(changes).toEqual(['insert'])

  bob.set({ x: 101 })
  await show(page)
  await expect.poll(() => page.evaluate(() => window.seen()), { timeout: 4000 }).toEqual([101])
  await hide(page)
  await until(() => !front.open(ofAnn(() => true)).length)
  await page.close()
  await untilSees(bob, [], 2000)
})

test.each([
  ['its token takes a while', { tokenMs: 50 }, []],
  ['its session has ended', {}, ['ann']],
])('a hidden tab is gone once closed, though %s', async (_, options, ending) => {
  const signedOut = new Set<string>()
  const authorize = ({ headers }) => {
    const user = headers.get('x-user')
    return user && !signedOut.has(user) ? { stream: 'acme', user } : undefined
  }
  const { front, openTab, bob, ofAnn, holdsLiveRead } = await setUp({ authorize })
  const page = await openTab(1, options)
  await until(holdsLiveRead)
  await hide(page)
  await until(() => !front.open(ofAnn(() => true)).length)
  await untilSees(bob, ['ann 1'])
  for (const user of ending) signedOut.add(user)
  await page.close()
  // This is sooner than the lease ends.
  await untilSees(bob, [])
  expect(front.requests.filter(isPresence('leave')).length).toBeGreaterThan(0)
})

test('a tab is away while it is frozen or in the back/forward cache', async () => {
  const { fixture, openTab, bob } = await setUp()
  const page = await openTab(1)
  await untilSees(bob, ['ann 1'])
  await page.goto(fixture.blankUrl)
  await untilSees(bob, [], 5000)
  await goBack(page)
  await untilSees(bob, ['ann 1'], 5000)
  await freeze(page)
  await untilSees(bob, [], 5000)
  await resume(page)
  await untilSees(bob, ['ann 1'], 5000)
})

test('pause and resume work in a hidden tab', async () => {
  const { openTab, bob } = await setUp()
  const page = await openTab(1)
  await untilSees(bob, ['ann 1'])
  await hide(page)
  await expect.poll(() => page.evaluate(() => window.db.status.connection)).toBe('paused')
  await page.evaluate(() => window.db.pause())
  await untilSees(bob, [], 5000)
  await page.evaluate(() => window.db.resume())
  await untilSees(bob, ['ann 1'], 5000)
})
