import { describe, expect, test } from 'vitest'
import { cdpOf, crash, faults, freeze, hide, isLive, isRead, show, sleep, until } from '../support'
import { allShow, todo, shareBrowser } from './support'

const newSite = shareBrowser()
const stealsOf = (tab) => tab.run(() => steals.count)

describe.each([true, false])('with pauseWhenHidden: %s', (pauseWhenHidden) => {
  test.each([
    ['hidden', (tab) => hide(tab.page)],
    ['frozen', (tab) => freeze(tab.page)],
    ['closed with its page', (tab) => tab.page.close()],
    ['crashed', (tab) => crash(tab.page)],
    ['closed by the app', (tab) => tab.call('close')],
    ['paused', (tab) => tab.run((db) => db.pause())],
  ])('a leader that is %s hands over without being deposed', async (_, leave) => {
    const site = await newSite()
    const [leader, follower] = await site.tabs(2, { pauseWhenHidden })
    await leave(leader)
    await follower.reaches({ connection: 'live', transport: 'sse' })
    await site.stream.append(todo('b'))
    await allShow([follower], ['a', 'b'])
    await expect.poll(site.connections).toBe(1)
    expect([await stealsOf(follower), site.readsFromStart(), site.checks()]).toEqual([0, 1, 1])
  })
})

test('a stuck leader is replaced, and follows once it runs again; a healthy one is left alone', async () => {
  const [site, healthySite] = [await newSite(), await newSite()]
  const healthy = await healthySite.tabs(2)
  const [leader, follower] = await site.tabs(2)
  await site.stored()
  const debug = await cdpOf(leader.page)
  await debug.send('Debugger.enable')
  await debug.send('Runtime.evaluate', { expression: 'setTimeout(() => { debugger })' })

  expect(await follower.insert('w')).toMatch(/ok|storage-failed/)
  await until(follower.leads, { timeoutMs: 30_000 })
  await site.stream.append(todo('b'))
  await allShow([follower], ['a', 'b', 'w'])

  await debug.send('Debugger.disable')
  await allShow([leader], ['a', 'b', 'w'])
  await expect.poll(site.connections).toBe(1)
  for (const tab of [leader, follower]) await tab.reaches({ pendingWrites: 0, persistent: true })
  expect((await site.keysOnStream()).sort()).toEqual(['a', 'b', 'w'])

  // The healthy pair has been idle for longer than it took to give up on the stuck leader.
  expect([await healthy[0].leads(), await stealsOf(healthy[1])]).toEqual([true, 0])
  expect(healthySite.proxy.requests.filter(isLive)).toHaveLength(1)
})

test('a leader that is stuck inside a transaction does not starve a visible tab', async () => {
  const site = await newSite()
  const [leader, follower] = await site.tabs(2, { timeouts: { storageMs: 1000 } })
  await site.stored()
  const debug = await cdpOf(leader.page)
  await debug.send('Debugger.enable')
  await leader.run(() =>
    raw.replace(IDBObjectStore.prototype, 'put', (put, ...args) => (eval('debugger'), put(...args))),
  )
  const stuck = new Promise((resolve) => debug.once('Debugger.paused', resolve))
  await site.stream.append(todo('b'))
  await stuck
  await follower.insert('w')
  expect([await follower.confirmed('w'), await follower.ids()]).toEqual(['ok', ['a', 'b', 'w']])

  await debug.send('Debugger.disable')
  for (const tab of [leader, follower]) await tab.reaches({ persistent: true, pendingWrites: 0 })
  await allShow([leader], ['a', 'b', 'w'])
  await expect.poll(site.connections).toBe(1)
  expect(await site.keysOnStream()).toEqual(['a', 'b', 'w'])
})

test('a tab whose lock is stolen before it hears of the grant goes back to the queue', async () => {
  const site = await newSite()
  const leader = await site.live()
  const tab = await site.open({
    before() {
      const { request } = navigator.locks
      navigator.locks.request = () => {
        navigator.locks.request = request
        return Promise.reject(new DOMException('Stolen.', 'AbortError'))
      }
    },
  })
  await tab.reaches({ connection: 'live' })
  expect([await leader.leads(), await tab.leads(), await site.locks()]).toEqual([true, false, 2])
})

test('tabs that come, go and change focus leave a visible leader in place', async () => {
  const site = await newSite()
  const [leader, follower] = await site.tabs(2)
  await hide(follower.page)
  await show(follower.page)
  await (await follower.reload()).reaches({ connection: 'live', transport: 'tab' })
  expect(await leader.leads()).toBe(true)
  expect(site.proxy.requests.filter(isLive)).toHaveLength(1)
})

test('when all tabs are hidden there is no connection, and the first to be shown reads', async () => {
  const site = await newSite()
  const tabs = await site.tabs(3)
  for (const tab of tabs) await hide(tab.page)
  for (const tab of tabs) await tab.reaches({ connection: 'paused' })
  await expect.poll(() => site.proxy.open().length).toBe(0)
  await expect.poll(site.locks).toBe(0)
  const requests = site.proxy.requests.length
  await site.stream.append(todo('b'))
  await sleep(500)
  expect(site.proxy.requests).toHaveLength(requests)

  await show(tabs[1].page)
  await allShow(tabs, ['a', 'b'])
  await expect.poll(site.connections).toBe(1)
})

test('a write in a hidden tab is sent although all tabs are hidden, and the connection then ends', async () => {
  const site = await newSite()
  const tabs = await site.tabs(2)
  for (const tab of tabs) await hide(tab.page)
  await tabs[1].insert('w')
  expect(await tabs[1].confirmed('w')).toBe('ok')
  await allShow(tabs, ['a', 'w'])
  await expect.poll(() => site.proxy.open().length).toBe(0)
  expect(await site.keysOnStream()).toEqual(['a', 'w'])
})

test('a visible tab leads, however many hidden ones stand ahead of it', async () => {
  const site = await newSite()
  const hidden = await site.tabs(2, { pauseWhenHidden: false, hidden: true })
  const visible = await site.live({ pauseWhenHidden: false })
  await visible.reaches({ transport: 'sse' })
  for (const tab of hidden) await tab.reaches({ connection: 'live', transport: 'tab' })
  await expect.poll(site.connections).toBe(1)
})

test('pause() stops only its own tab', async () => {
  const site = await newSite()
  const [leader, follower] = await site.tabs(2)
  await follower.run((db) => db.pause())
  await follower.reaches({ connection: 'paused' })
  await site.stream.append(todo('b'))
  await allShow([leader], ['a', 'b'])
  await follower.run((db) => db.resume())
  await follower.reaches({ connection: 'live', transport: 'tab' })
  await allShow([follower], ['a', 'b'])
})

test('a live tab gets data beside an earlier one with live: false', async () => {
  const site = await newSite()
  const once = await site.open({ live: false })
  await once.call('preload')
  const live = await site.open()
  await live.call('preload')
  await site.stream.append(todo('b'))
  await allShow([live], ['a', 'b'])
  await live.reaches({ connection: 'live' })
})

test('a tab with live: false catches up when it starts beside another', async () => {
  const site = await newSite()
  const first = await site.open({ live: false })
  await first.call('sync')
  await site.stream.append(todo('b'))
  await allShow([await site.open({ live: false })], ['a', 'b'])
})

test('a tab with a good token gets data beside a leader whose token has expired', async () => {
  const site = await newSite()
  const url = site.proxy.urlOf(site.stream)
  const stale = await site.live({ url: `${url}?token=old` })
  site.proxy.rule((request) => request.query.token === 'old', faults.respond(401))
  site.proxy.resetOpen()
  await stale.reaches({ connection: 'unauthorized' })
  await site.stream.append(todo('b'))
  // Its first ping reaches the leader before its request for the lock is queued.
  const before = () => {
    const { request } = navigator.locks
    navigator.locks.request = (...args) => window.sleep(300).then(() => request(...args))
  }
  const fresh = await site.open({ url: `${url}?token=new`, before })
  await allShow([fresh, stale], ['a', 'b'])
})

test('tabs that are all refused do not pass the lead round in a hot loop', async () => {
  const site = await newSite()
  const tabs = await site.tabs(3)
  const rule = site.proxy.rule(isRead, faults.respond(401))
  site.proxy.resetOpen()
  for (const tab of tabs) await tab.reaches({ connection: 'unauthorized' })
  const [hits, since] = [rule.hits, Date.now()]
  await sleep(1500)
  // The backoff in these tests is at least 150 ms.
  expect(rule.hits - hits).toBeLessThan((3 * (Date.now() - since)) / 150)
})
