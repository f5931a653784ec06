import { expect, test } from 'vitest'
import { freeze, goBack, hide, resume, show, startProxy, until } from '../support'
import { allShow, shareBrowser } from '../tabs/support'
import { cookieOf, startHandler } from './world'

const newSite = shareBrowser()

/** Ann is signed in, by a cookie that all tabs share. */
async function startApp() {
  const [site, backend] = await Promise.all([newSite(), startHandler()])
  await Promise.all([backend.seed('ann', 'a'), backend.seed('bob', 'b')])
  const proxy = await startProxy(backend.server)
  const backoffOptions = { initialDelay: 50, maxDelay: 300 }
  const config = {
    streamOptions: { url: `${proxy.url}/sync`, credentials: 'include', backoffOptions },
    server: true,
    timeouts: { userMs: 10_000, storageMs: 20_000 },
  }
  const signIn = (user) => site.outside((cookie) => void (document.cookie = cookie), cookieOf(user))
  const stores = async () =>
    (await site.outside(() => streamdb.listStores()))
      .map(({ user, unsentWrites, bytes }) => [user, unsentWrites, bytes > 0])
      .sort()
  await signIn('ann')
  return {
    ...{ ...backend, site, proxy, signIn, stores },
    open: (more = {}) => site.open({ ...config, ...more }),
    live: (more = {}) => site.live({ ...config, ...more }),
    stored: (count = 1) => until(async () => (await stores()).filter(([, , rows]) => rows).length === count),
  }
}

/** HTML gives a cached page no messages. Chromium would evict the page instead, unless it is deaf. */
function deafen() {
  window.BroadcastChannel = class extends BroadcastChannel {
    constructor(name) {
      super(name)
      if (name.endsWith(':destroy')) this.close()
    }
  }
}

test.each([
  ['the handler', () => ({})],
  ['the app', (user) => ({ user })],
])('a new user’s tab ends the last one’s, even if they read nothing, where %s names them', async (_, as) => {
  const app = await startApp()
  const anns = [await app.live(as('ann')), await app.live(as('ann')), await app.live(as('ann'))]
  await hide(anns[2].page)
  await app.signIn('bob')
  const bobs = [await app.live(as('bob')), await app.live(as('bob'))]
  for (const tab of anns) await tab.reaches({ connection: 'closed', error: 'user-changed' })
  await allShow(anns, [])
  await bobs[1].reaches({ transport: 'tab' })
  expect([await bobs[1].insert('w'), await bobs[1].confirmed('w')]).toEqual(['ok', 'ok'])
  await allShow(bobs, ['b', 'w'])
  expect([await app.keysOf('ann'), await app.keysOf('bob')]).toEqual([['a'], ['b', 'w']])
})

test('a write that is left in localStorage by a page that never heard its user stays the last user’s', async () => {
  const app = await startApp()
  const tab = await app.live()
  await app.stored()
  await tab.call('close')
  await app.signIn('bob')
  await Promise.all([
    tab.page.waitForEvent('load'),
    tab.page.evaluate((config) => {
      // The page goes before any answer comes.
      const streamOptions = { ...config.streamOptions, fetch: () => new Promise(() => {}) }
      openApp({ ...config, streamOptions }).collections.todos.insert({ id: 'w', text: '' })
      location.reload()
    }, tab.config),
  ])
  const bob = await (await tab.beside()).reaches({ connection: 'live' })
  expect([await bob.ids(), await bob.outbox()]).toEqual([['b'], []])
  await bob.call('close')
  await app.signIn('ann')
  expect(await (await tab.beside()).call('flush')).toBe('ok')
  expect([await app.keysOf('ann'), await app.keysOf('bob')]).toEqual([['a', 'w'], ['b']])
})

test('a sign-out with unsent writes leaves no row to a frozen tab or the Back button, and keeps the writes', async () => {
  const app = await startApp()
  const [leader, sleeper, away] = [await app.live(), await app.live(), await app.live({ before: deafen })]
  await app.proxy.down()
  for (const [id, tab] of Object.entries({ x: sleeper, y: away })) await tab.insert(id)
  await freeze(sleeper.page)
  await away.page.goto(app.site.fixture.blankUrl)
  expect(await leader.call('destroy')).toBe('ok')
  await resume(sleeper.page)
  await show(sleeper.page)
  await goBack(away.page)
  for (const tab of [sleeper, away]) await tab.reaches({ connection: 'closed' })
  await allShow([leader, sleeper, away], [])
  expect(await app.stores()).toEqual([['ann', 2, false]])
  expect(JSON.stringify(await app.site.records())).not.toContain('secret')

  await app.proxy.up()
  const back = await leader.beside()
  expect([await back.call('flush'), await app.keysOf('ann')]).toEqual(['ok', ['a', 'x', 'y']])
  expect(await back.call('destroy')).toBe('ok')
  expect(await app.site.outside(() => raw.names())).toEqual([])
})

test('a page that returns from the back/forward cache to another user’s cookie empties', async () => {
  const app = await startApp()
  const away = await app.live()
  await app.stored()
  await away.page.goto(app.site.fixture.blankUrl)
  await app.signIn('bob')
  await goBack(away.page)
  await away.reaches({ connection: 'closed', error: 'user-changed' })
  expect(await away.ids()).toEqual([])
})

test('a page that is loaded again with its initialSnapshot after a sign-out shows and stores nothing', async () => {
  const app = await startApp()
  const tab = await app.live({ initialSnapshot: await app.snapshot('ann') })
  expect(await tab.call('destroy')).toBe('ok')
  await app.proxy.down()
  const cached = await (await tab.reload()).reaches({ connection: 'offline' })
  expect([await cached.ids(), await app.stores()]).toEqual([[], [[undefined, 0, false]]])
})

test('a user who has lost access loses the rows in every tab and in the store', async () => {
  const app = await startApp()
  const tabs = [await app.live(), await app.live()]
  app.banned.add('ann')
  app.proxy.endOpen()
  await allShow(tabs, [])
  await expect.poll(async () => JSON.stringify(await app.site.records())).not.toContain('secret')
  app.banned.clear()
  await allShow(tabs, ['a'])
})

test.each([
  ['ann', 'bob'],
  ['bob', 'ann'],
])('listStores() names each user, and deleting the stores of %s and %s leaves nothing', async (...order) => {
  const app = await startApp()
  for (const user of ['ann', 'bob']) {
    await app.signIn(user)
    await (await app.live()).call('close')
  }
  for (const [index, user] of order.entries()) {
    const left = order.slice(index).map((each) => [each, 0, true])
    expect(await app.stores()).toEqual(left.sort())
    await app.site.outside(async (user) => {
      await streamdb.deleteStore((await streamdb.listStores()).find((store) => store.user === user))
    }, user)
  }
  expect(await app.site.outside(() => raw.names())).toEqual([])
})
