import { describe, expect, test } from 'vitest'
import {
  faults,
  freeze,
  goBack,
  hide,
  isCatchUp,
  isLive,
  isRead,
  resume,
  show,
  sleep,
  until,
} from '../support'
import { allShow, bulk, todo, shareBrowser } from './support'

const newSite = shareBrowser()

describe('a page that starts hidden', () => {
  test('shows its stored rows with no request, and sync() still resolves', async () => {
    const site = await newSite()
    const first = await site.live()
    await first.call('close')
    await site.stream.append(todo('b'))
    const requests = site.proxy.requests.length
    await hide(first.page)
    const tab = await first.reload()
    await allShow([tab], ['a'])
    expect(await tab.call('preload')).toBe('ok')
    expect(await tab.status()).toMatchObject({ connection: 'paused', ready: true })
    expect(site.proxy.requests).toHaveLength(requests)

    expect(await tab.call('sync')).toBe('ok')
    expect(await tab.ids()).toEqual(['a', 'b'])
    await expect.poll(() => site.proxy.open().length).toBe(0)
  })

  test('fetches for preload() when nothing is stored, and stores it', async () => {
    const site = await newSite()
    const tab = await site.open({ hidden: true })
    expect(await tab.call('preload')).toBe('ok')
    expect(await tab.ids()).toEqual(['a'])
    await site.stored()
    await expect.poll(() => site.proxy.open().length).toBe(0)
  })

  test('is served by a visible leader', async () => {
    const site = await newSite()
    const leader = await site.live()
    const tab = await site.open({ hidden: true })
    await until(site.connections)
    site.proxy.silenceOpen()
    await site.stream.append(todo('b'))
    expect(await tab.call('sync')).toBe('ok')
    expect([await tab.ids(), await leader.leads()]).toEqual([['a', 'b'], true])
  })
})

test('a grace period keeps the connection for a while', async () => {
  const site = await newSite()
  const tab = await site.live({ pauseWhenHidden: 1000 })
  const hiddenAt = Date.now()
  await hide(tab.page)
  await tab.reaches({ connection: 'paused' })
  expect(Date.now() - hiddenAt).toBeGreaterThanOrEqual(1000)
  await expect.poll(site.connections).toBe(0)
})

test('a page frozen in the middle of its work holds no lock, transaction or connection', async () => {
  const site = await newSite()
  const tab = await site.live({ pauseWhenHidden: false })
  await site.stream.append(bulk('big', 3000, 300))
  await tab.run((db) => {
    const write = (id) => () => db.collections.todos.insert({ id, text: id })
    document.addEventListener('freeze', write('before'), { capture: true })
    document.addEventListener('freeze', write('after'))
  })
  await freeze(tab.page)
  await expect.poll(site.locks).toBe(0)
  await expect.poll(site.connections).toBe(0)

  // Another tab gets at the store, and finds the frozen page's last writes in it.
  const other = await site.live()
  await expect.poll(site.keysOnStream).toEqual(expect.arrayContaining(['before', 'after']))
  expect(await other.storageErrors()).toEqual([])
  await resume(tab.page)
  await show(tab.page)
  await tab.reaches({ connection: 'live', pendingWrites: 0, persistent: true })
  expect(await site.keysOnStream()).toHaveLength(3003)
  expect(await tab.ids()).toHaveLength(3003)
})

test('a frozen page does not block an upgrade', async () => {
  const site = await newSite()
  const tab = await site.live()
  await site.stored()
  await freeze(tab.page)
  await until(() => tab.run(() => document.hidden))
  await site.outside(() => raw.upgrade())
  await resume(tab.page)
  await show(tab.page)
  await tab.reaches({ connection: 'live', error: 'storage-newer' })
})

describe('the back/forward cache', () => {
  test.each([
    ['a leader', 0, {}],
    ['a follower', 1, {}],
    ['a leader that never pauses', 0, { pauseWhenHidden: false }],
  ])('keeps %s, which works after the return', async (_, index, config) => {
    const site = await newSite()
    const tabs = await site.tabs(2, config)
    const [tab, other] = [tabs[index], tabs[1 - index]]
    await site.cache(tab)
    await site.stream.append(todo('b'))
    await other.insert('c')
    await other.confirmed('c')

    await goBack(tab.page)
    expect(await tab.page.evaluate('dbs.length')).toBe(1)
    await allShow([tab], ['a', 'b', 'c'])
    expect([await tab.insert('d'), await tab.confirmed('d')]).toEqual(['ok', 'ok'])
    await expect.poll(site.connections).toBe(1)
    expect(await tab.errors()).toEqual([])
  })

  test('keeps a page that leaves in the middle of a catch-up, with a write just made', async () => {
    const site = await newSite()
    const rule = site.proxy.rule(isCatchUp, faults.hangAfterHeaders())
    const tab = await site.open()
    await until(() => rule.hits)
    await tab.run((db, url) => {
      db.collections.todos.insert({ id: 'w', text: 'w' })
      location.href = url
    }, site.fixture.blankUrl)
    await tab.page.waitForURL(site.fixture.blankUrl)
    rule.remove()
    await goBack(tab.page)
    expect(await tab.page.evaluate('dbs.length')).toBe(1)
    await tab.reaches({ connection: 'live', pendingWrites: 0 })
    expect(await site.keysOnStream()).toEqual(['a', 'w'])
  })
})

describe('a write made at the last moment', () => {
  const lastMoments = {
    'in the tick of a reload': (db) => {
      db.collections.todos.insert({ id: 'w', text: 'w' })
      location.reload()
    },
    'in a pagehide listener': (db) => {
      addEventListener('pagehide', () => db.collections.todos.insert({ id: 'w', text: 'w' }))
      location.reload()
    },
    'in a pagehide listener that then closes the database': (db) => {
      const leave = () => (db.collections.todos.insert({ id: 'w', text: 'w' }), db.close())
      addEventListener('pagehide', leave, { capture: true })
      location.reload()
    },
    'as the page is hidden on its way out': (db) => {
      document.addEventListener('visibilitychange', () => db.collections.todos.insert({ id: 'w', text: 'w' }))
      location.reload()
    },
  }
  test.each(Object.keys(lastMoments))('%s is there after the reload, and goes once', async (moment) => {
    const site = await newSite()
    const before = await site.live()
    await site.stored()
    await site.proxy.down()
    await Promise.all([before.page.waitForEvent('load'), before.run(lastMoments[moment])])
    const tab = await before.beside()
    await allShow([tab], ['a', 'w'])
    await site.proxy.up()
    await tab.reaches({ pendingWrites: 0 })
    expect(await site.keysOnStream()).toEqual(['a', 'w'])
  })

  test('is saved by a page that has been in the back/forward cache before', async () => {
    const site = await newSite()
    const before = await site.live()
    await site.cache(before)
    await goBack(before.page)
    expect([await before.insert('b'), await before.confirmed('b')]).toEqual(['ok', 'ok'])
    await site.stored()
    await site.proxy.down()
    await Promise.all([before.page.waitForEvent('load'), before.run(lastMoments['in a pagehide listener'])])
    await allShow([await before.beside()], ['a', 'b', 'w'])
  })

  test('is saved as the page is hidden on its way into the cache, with no freeze event', async () => {
    const site = await newSite()
    const tab = await site.live({
      before() {
        delete Document.prototype.onfreeze
        addEventListener('freeze', (event) => event.stopPropagation(), true)
        window.held = watchResources()
      },
    })
    await site.stored()
    await site.proxy.down()
    await tab.run((db) => {
      const write = () => db.collections.todos.insert({ id: 'w', text: 'w' })
      document.addEventListener('visibilitychange', write, { once: true })
      addEventListener('freeze', () => (window.leftOpen = held().connections), true)
    })
    await site.cache(tab)
    await allShow([await site.open()], ['a', 'w'])
    await goBack(tab.page)
    expect(await tab.page.evaluate('window.leftOpen')).toBe(0)
  })

  test.each(['visible', 'hidden'])('of a closing tab is sent by a %s one', async (state) => {
    const site = await newSite()
    const [other, writer] = await site.tabs(2)
    if (state === 'hidden') await hide(other.page)
    await writer.run((db) =>
      addEventListener('pagehide', () => db.collections.todos.insert({ id: 'w', text: 'w' }), {
        capture: true,
      }),
    )
    await writer.page.close({ runBeforeUnload: true })
    await allShow([other], ['a', 'w'])
    if (state === 'hidden') await show(other.page)
    await expect.poll(site.keysOnStream).toEqual(['a', 'w'])
  })
})

describe('after the machine wakes', () => {
  /** To a page, a sleep is a clock that has jumped and a socket that says nothing. */
  async function sleepAndWake(site, tab) {
    await until(site.connections)
    await site.stream.append(todo('b'))
    await allShow([tab], ['a', 'b'])
    site.proxy.silenceOpen()
    await site.stream.append(todo('c'))
    await tab.run(() => {
      const { now } = Date
      Date.now = () => now() + 3_600_000
    })
  }

  test.each([
    ['visible', {}],
    ['hidden', { hidden: true, pauseWhenHidden: false }],
  ])('a %s page replaces its dead socket, long before it would time out', async (_, config) => {
    const site = await newSite()
    const tab = await site.live(config)
    await sleepAndWake(site, tab)
    await allShow([tab], ['a', 'b', 'c'])
    await expect.poll(site.connections).toBe(1)
  })
})

/** Hides and shows the page as a script would, many times in a few ticks. */
async function flicker() {
  const set = (state) => {
    Object.defineProperty(document, 'visibilityState', { value: state, configurable: true })
    Object.defineProperty(document, 'hidden', { value: state === 'hidden', configurable: true })
    document.dispatchEvent(new Event('visibilitychange'))
  }
  for (let round = 0; round < 30; round++) {
    set('hidden')
    if (round % 3) await window.sleep(round % 7)
    set('visible')
    if (round % 2) await window.sleep(round % 5)
  }
}

test.each([
  ['live', 'live', () => false],
  ['long-polling', 'live', ({ query }) => query.live === 'sse', faults.respond(405)],
  ['catching up', 'connecting', isCatchUp, faults.hangAfterHeaders()],
  ['offline', 'offline', isRead, faults.reset()],
  ['unauthorized', 'unauthorized', isRead, faults.respond(401)],
  ['failing', 'error', isRead, faults.respond(500)],
])('quick hide and show while %s leaves exactly one read', async (_, connection, match, fault) => {
  const site = await newSite()
  const rule = site.proxy.rule(match, fault)
  const tab = await (await site.open()).reaches({ connection })
  for (const step of [hide, show, hide, show]) await step(tab.page)
  await tab.run(flicker)
  await sleep(200)
  await expect.poll(() => site.proxy.open(isRead).length).toBeLessThanOrEqual(1)

  rule.remove()
  site.proxy.resetOpen(isCatchUp)
  await site.stream.append(todo('b'))
  await allShow([tab], ['a', 'b'])
  await tab.reaches({ connection: 'live' })
  await expect.poll(() => site.proxy.open(isRead).map(isLive)).toEqual([true])
  expect(await site.locks()).toBe(1)
})

test.each([
  ['pagehide, then pageshow', ['pagehide', 'pageshow']],
  ['freeze, then resume', ['freeze', 'resume']],
  ['pagehide, then only visibilitychange', ['pagehide', 'visibilitychange']],
])('a page that hears %s stops and goes on', async (_, [away, back]) => {
  const site = await newSite()
  const tab = await site.live()
  const fire = (db, type) =>
    type.startsWith('page')
      ? dispatchEvent(new PageTransitionEvent(type, { persisted: true }))
      : document.dispatchEvent(new Event(type))
  await tab.run(fire, away)
  await expect.poll(site.locks).toBe(0)
  await expect.poll(site.connections).toBe(0)
  await site.stream.append(todo('b'))
  await tab.run(fire, back)
  await allShow([tab], ['a', 'b'])
  await site.stored()
})
