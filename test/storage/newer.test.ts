import { describe, expect, test } from 'vitest'
import { allShow, todo, shareBrowser } from '../tabs/support'
import { worksInMemory } from './checks'

const newSite = shareBrowser()

describe('a store in a newer format', () => {
  test.each([
    ['a higher IndexedDB version', () => raw.upgrade()],
    ['a higher format in its head', () => raw.edit({ head: '????????{"format":4}' })],
  ])('with %s is left untouched', async (_, upgrade) => {
    const site = await newSite()
    const first = await site.live()
    await first.call('close')
    await site.outside(upgrade)
    const snapshot = () => site.outside(() => Promise.all([indexedDB.databases(), raw.dump()]))
    const before = await snapshot()
    const tab = await first.beside()
    await worksInMemory(site, tab, 'storage-newer')
    expect(await tab.run((db) => db.status.error.message)).toMatch(/newer/)

    await tab.run((db) => {
      db.collections.todos.insert({ id: 'last', text: '' })
      dispatchEvent(new PageTransitionEvent('pagehide'))
      return db.close()
    })
    expect(await snapshot()).toEqual(before)
  })

  test('can be made while tabs are live: they do not block it, and go on in memory', async () => {
    const site = await newSite()
    const tabs = await site.tabs(2)
    await site.stored()
    await site.proxy.down()
    await tabs[1].insert('pending')
    await tabs[0].reaches({ pendingWrites: 1 })
    expect(await site.outside(() => raw.upgrade().then(() => window.blocked))).toBe(undefined)
    for (const tab of tabs) await tab.reaches({ persistent: false })
    await site.proxy.up()
    await site.stream.append(todo('b'))
    await allShow(tabs, ['a', 'b', 'pending'])
    for (const tab of tabs) await tab.reaches({ error: 'storage-newer', pendingWrites: 0 })
    expect((await site.keysOnStream()).sort()).toEqual(['a', 'b', 'pending'])
  })
})
