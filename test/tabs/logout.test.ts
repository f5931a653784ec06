import { describe, expect, test } from 'vitest'
import { faults, freeze, goBack, hide, isAppend, resume, show, sleep } from '../support'
import { todo, shareBrowser } from './support'

const newSite = shareBrowser()
const databases = (site) => site.outside(() => raw.names())

/** Longer than a tab waits before it rewrites a store that it has lost. */
const REWRITE_MS = 800

describe('destroy()', () => {
  test.each([
    ['the leader', 0],
    ['a follower', 1],
  ])('in %s closes every tab, and leaves nothing', async (_, index) => {
    const site = await newSite()
    const tabs = await site.tabs(3)
    await hide(tabs[2].page)
    expect(await tabs[index].call('destroy')).toBe('ok')
    for (const tab of tabs) {
      await tab.reaches({ connection: 'closed' })
      expect([await tab.ids(), await tab.call('sync'), await tab.errors()]).toEqual([[], 'closed', []])
    }
    await sleep(REWRITE_MS)
    expect([await databases(site), await site.locks(), site.proxy.open()]).toEqual([[], 0, []])
  })

  test("refuses while another tab's write is unsent, unless forced", async () => {
    const site = await newSite()
    const [leader, writer] = await site.tabs(2)
    const unstarted = await leader.beside({ idle: true })
    await site.proxy.down()
    await writer.insert('w')
    for (const tab of [leader, unstarted]) expect(await tab.call('destroy')).toBe('unsent-writes')
    await writer.reaches({ connection: 'offline', pendingWrites: 1 })

    expect(await leader.call('destroy', { force: true })).toBe('ok')
    expect(await writer.confirmed('w')).toBe('closed')
    await site.proxy.up()
    const next = await writer.beside()
    await next.call('sync')
    expect([await next.ids(), await next.outbox(), await site.keysOnStream()]).toEqual([['a'], [], ['a']])
  })

  test('is not undone by a frozen tab when it wakes', async () => {
    const site = await newSite()
    const [leader, sleeper] = await site.tabs(2)
    await site.proxy.down()
    await sleeper.insert('w')
    await freeze(sleeper.page)
    expect(await leader.call('destroy', { force: true })).toBe('ok')
    await site.proxy.up()
    await resume(sleeper.page)
    await show(sleeper.page)
    await sleeper.reaches({ connection: 'closed' })
    await sleep(REWRITE_MS)
    expect([await databases(site), await site.keysOnStream()]).toEqual([[], ['a']])
  })

  test('is not undone by a page that returns from the back/forward cache', async () => {
    const site = await newSite()
    const [leader, away] = await site.tabs(2)
    await site.cache(away)
    expect(await leader.call('destroy')).toBe('ok')
    await goBack(away.page, { mayReload: true })
    await sleep(REWRITE_MS)
    expect(await away.page.evaluate(`dbs.filter((db) => db.status.connection !== 'closed').length`)).toBe(0)
    expect(await databases(site)).toEqual([])
  })

  /** HTML gives a cached page no messages. Chromium would evict the page instead, unless it is deaf. */
  function deafen() {
    window.BroadcastChannel = class extends BroadcastChannel {
      constructor(name) {
        super(name)
        if (name.endsWith(':destroy')) this.close()
      }
    }
  }
  const writeOnResume = (db) =>
    document.addEventListener('resume', () => db.collections.todos.insert({ id: 'late', text: '' }), true)

  /** Each process has its own copy of `localStorage`, which hears late of what the others do. This one never does. */
  function lagBehind() {
    const [{ setItem }, own] = [Storage.prototype, new Map()]
    Storage.prototype.getItem = (key) => own.get(key) ?? null
    Storage.prototype.setItem = function (key, value) {
      own.set(key, value)
      setItem.call(this, key, value)
    }
  }

  test.each([
    ['does nothing', []],
    ['writes at once', [writeOnResume]],
    ['reads an outdated localStorage', [lagBehind]],
    ['writes at once by an outdated localStorage', [lagBehind, writeOnResume]],
  ])('reaches a cached page that got no message, and %s on its return', async (_, preparations) => {
    const site = await newSite()
    const [leader, away] = [await site.live(), await site.live({ before: deafen })]
    await site.proxy.down()
    await away.insert('w')
    for (const prepare of preparations) await away.run(prepare)
    await site.cache(away)
    expect(await leader.call('destroy', { force: true })).toBe('ok')
    await site.proxy.up()
    await goBack(away.page)
    await expect.poll(away.status).toMatchObject({ connection: 'closed' })
    expect([await away.ids(), await away.errors()]).toEqual([[], []])
    await expect.poll(() => databases(site)).toEqual([])
    expect(await site.keysOnStream()).toEqual(['a'])
    await expect.poll(() => leader.run(() => localStorage.length)).toBe(0)
  })

  test('leaves the next login’s unsent write, where a cached page reads an outdated localStorage', async () => {
    const site = await newSite()
    const [leader, away] = [await site.live(), await site.live({ before: deafen })]
    await away.run(lagBehind)
    await site.cache(away)
    expect(await leader.call('destroy')).toBe('ok')
    const next = await (await leader.beside()).reaches({ connection: 'live' })
    await site.proxy.down()
    await next.insert('w')
    await next.call('close')
    await goBack(away.page)
    await away.reaches({ connection: 'closed' })
    await away.call('close')
    expect(await site.outside(() => streamdb.listStores())).toMatchObject([{ unsentWrites: 1 }])
  })

  test('is not carried out by a cached page that returns to a damaged store, whose write stays', async () => {
    const site = await newSite()
    const tab = await site.live()
    await site.proxy.down()
    await tab.insert('w')
    await tab.reaches({ connection: 'offline' })
    await site.cache(tab)
    await site.outside(() => raw.edit({ head: 'garbage' }))
    await site.proxy.up()
    await goBack(tab.page, { mayReload: true })
    await sleep(REWRITE_MS)
    await site.live()
    await expect.poll(site.keysOnStream).toEqual(['a', 'w'])
  })

  test('reaches a cached page although the next login has been cached since', async () => {
    const site = await newSite()
    const [leader, away] = [await site.live(), await site.live({ before: deafen })]
    await site.cache(away)
    expect(await leader.call('destroy')).toBe('ok')
    const next = await (await leader.beside()).reaches({ connection: 'live' })
    await site.cache(next)
    for (const tab of [away, next]) await goBack(tab.page)
    await away.reaches({ connection: 'closed' })
    await next.reaches({ connection: 'live' })
  })

  test('is not imagined by a page that has returned, when the app clears localStorage', async () => {
    const site = await newSite()
    const tab = await site.live()
    for (const id of ['w', 'x']) {
      await site.cache(tab)
      await goBack(tab.page)
      expect([await tab.insert(id), await tab.confirmed(id)]).toEqual(['ok', 'ok'])
      expect(await tab.run(() => localStorage.length)).toBe(1)
      await tab.run(() => localStorage.clear())
    }
    await freeze(tab.page)
    await resume(tab.page)
    await show(tab.page)
    expect([await tab.insert('y'), await tab.confirmed('y')]).toEqual(['ok', 'ok'])
  })

  test('works where localStorage is denied', async () => {
    const site = await newSite()
    const before = () =>
      void Object.defineProperty(window, 'localStorage', { get: raw.failing('SecurityError') })
    const [leader, follower] = await site.tabs(2, { before })
    expect(await leader.call('destroy')).toBe('ok')
    await follower.reaches({ connection: 'closed' })
    expect(await databases(site)).toEqual([])
  })

  test('leaves a newer release’s store alone, unless forced', async () => {
    const site = await newSite()
    const tab = await site.live()
    await site.proxy.down()
    await tab.insert('w')
    await tab.call('close')
    await site.outside(() => raw.upgrade())
    const older = await (await tab.beside()).reaches({ persistent: false })
    expect(await older.call('destroy')).toBe('storage-newer')
    expect(await databases(site)).toHaveLength(1)
    expect(await older.call('destroy', { force: true })).toBe('ok')
    expect(await databases(site)).toEqual([])
  })

  test.each([
    ['missing', () => void Object.defineProperty(window, 'indexedDB', { value: undefined })],
    ['denied', () => void Object.defineProperty(window, 'indexedDB', { get: raw.failing('SecurityError') })],
  ])('logs out where IndexedDB is %s', async (_, before) => {
    const site = await newSite()
    const tab = await site.live({ before })
    const closed = await tab.beside({ idle: true })
    await closed.call('close')
    expect([await tab.call('destroy'), await closed.call('destroy')]).toEqual(['ok', 'ok'])
    expect(await tab.run(() => streamdb.listStores())).toEqual([])
  })
})

describe('listStores() and deleteStore()', () => {
  const list = async (site) =>
    (await site.outside(() => streamdb.listStores())).sort((a, b) => a.name.localeCompare(b.name))
  const remove = (site, store, options = undefined) =>
    site.outside(([store, options]) => outcome(streamdb.deleteStore(store, options)), [store, options])

  test('list closed stores, and guard their unsent writes', async () => {
    const site = await newSite()
    const stream = site.proxy.urlOf(site.stream)
    const oddName = 'z "quoted", ü\n]'
    expect(await list(site)).toEqual([])
    await site.outside(() => raw.create('the app’s own', 1, ['things']))
    const clean = await site.live({ name: oddName, url: `${stream}?token=secret` })
    const dirty = await clean.reopen({ name: 'dirty' })
    site.proxy.once(isAppend, faults.respond(400))
    await dirty.insert('failed')
    await dirty.confirmed('failed')
    await site.proxy.down()
    await dirty.insert('queued')
    await dirty.call('close')

    const stores = await list(site)
    expect(stores).toEqual([
      { name: 'dirty', stream, unsentWrites: 2, bytes: expect.any(Number) },
      { name: oddName, stream, unsentWrites: 0, bytes: expect.any(Number) },
    ])
    expect(stores[1].bytes).toBeGreaterThan(0)
    expect([await remove(site, stores[0]), await remove(site, stores[1])]).toEqual(['unsent-writes', 'ok'])
    expect(await list(site)).toEqual([stores[0]])
    expect([await remove(site, stores[0], { force: true }), await remove(site, stores[0])]).toEqual([
      'ok',
      'ok',
    ])
    expect(await databases(site)).toEqual(['the app’s own'])
  })

  test('listing leaves an open store be, and deleting closes its tabs', async () => {
    const site = await newSite()
    const tab = await site.live()
    const [store] = await list(site)
    await site.stream.append(todo('b'))
    await site.stored()
    expect(await remove(site, store)).toBe('ok')
    await tab.reaches({ connection: 'closed' })
    await sleep(REWRITE_MS)
    expect([await list(site), await tab.errors()]).toEqual([[], []])
  })

  test('listing does not bring back a store that is deleted meanwhile', async () => {
    const site = await newSite()
    await (await site.live()).call('close')
    await site.outside(() =>
      raw.replace(IDBFactory.prototype, 'databases', async (databases) => {
        window.repair()
        const snapshot = await databases()
        await raw.remove()
        return snapshot
      }),
    )
    expect([await list(site), await databases(site)]).toEqual([[], []])
  })

  test('a store that cannot be read is listed, and deleted only by force', async () => {
    const site = await newSite()
    await (await site.live()).call('close')
    await site.outside(() => raw.upgrade())
    const [store] = await list(site)
    expect(store).toMatchObject({ name: 'app', unsentWrites: NaN })
    expect([await remove(site, store), await remove(site, store, { force: true })]).toEqual([
      'storage-newer',
      'ok',
    ])
  })
})
