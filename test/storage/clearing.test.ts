import { describe, expect, test } from 'vitest'
import { cdpOf, faults, hide, isAppend, until } from '../support'
import { allShow, todo, shareBrowser } from '../tabs/support'
import { storeHolds } from './checks'

const newSite = shareBrowser()

describe.each([
  [
    'cleared by the browser',
    async (site, tab) =>
      (await cdpOf(tab.page)).send('Storage.clearDataForOrigin', {
        origin: site.fixture.url,
        storageTypes: 'all',
      }),
  ],
  ['deleted by another tab', (site) => site.outside(() => raw.remove())],
  ['emptied by another tab', (site) => site.outside(() => raw.clear())],
  [
    'replaced by a database with nothing in it',
    (site) =>
      site.outside(async () => {
        const [name] = await raw.names()
        indexedDB.deleteDatabase(name)
        await raw.create(name)
      }),
  ],
])('a store that is %s', (_, clear) => {
  test('is rewritten from memory, pending writes included', async () => {
    const site = await newSite()
    const tabs = await site.tabs(2)
    const refusing = site.proxy.rule(isAppend, faults.respond(503))
    await tabs[1].insert('w')
    await tabs[0].reaches({ pendingWrites: 1 })
    await site.stored()
    const { id } = await site.head()

    await clear(site, tabs[0])
    await site.stream.append(todo('b'))
    await allShow(tabs, ['a', 'b', 'w'])
    await until(async () => (await site.head()).id !== id)
    await expect.poll(site.connections).toBe(1)
    expect([site.readsFromStart(), await site.outside(() => window.blocked)]).toEqual([1, undefined])
    await site.stored()
    await tabs[1].page.close()
    const next = await storeHolds(site, tabs[0], ['a', 'b', 'w'])

    refusing.remove()
    await site.proxy.up()
    await next.reaches({ pendingWrites: 0 })
    expect(await site.keysOnStream()).toEqual(['a', 'b', 'w'])
  })

  test('is rewritten by a hidden tab', async () => {
    const site = await newSite()
    const tab = await site.live()
    await site.stored()
    await hide(tab.page)
    await clear(site, tab)
    await tab.insert('w')
    await tab.confirmed('w')
    await storeHolds(site, tab, ['a', 'w'])
  })

  test('is rewritten by close(), with nothing else having happened', async () => {
    const site = await newSite()
    const tab = await site.live()
    await site.stored()
    await site.proxy.down()
    await tab.insert('w')
    await clear(site, tab)
    const next = await tab.reopen()
    await next.reaches({ ready: true, pendingWrites: 1 })
    expect(await next.ids()).toEqual(['a', 'w'])
  })
})

test('saved writes go back into a deleted store with strict durability', async () => {
  const site = await newSite()
  const tab = await site.live()
  await site.stored()
  await site.proxy.down()
  await tab.insert('w')
  await tab.run((db) => {
    db.pause()
    raw.replace(IDBObjectStore.prototype, 'put', function (put, value, key) {
      if (key.startsWith('write/') && window.deleted) window.durability ??= this.transaction.durability
      return put(value, key)
    })
  })
  await tab.insert('x')
  await tab.run(() => raw.remove().then(() => (window.deleted = true)))
  expect(await until(() => tab.run(() => window.durability))).toBe('strict')
})
