import { describe, expect, test } from 'vitest'
import { allShow, todo, shareBrowser } from './support'

const newSite = shareBrowser()

describe.each([
  ['on plain HTTP', { insecure: true }],
  ['without BroadcastChannel', { before: () => void delete window.BroadcastChannel }],
  [
    'where locks are denied',
    {
      before: () =>
        void (navigator.locks.request = () => Promise.reject(new DOMException('', 'SecurityError'))),
    },
  ],
])('%s', (_, config) => {
  test('tabs agree, and each write is sent once', async () => {
    const site = await newSite()
    const tabs = await Promise.all([site.live(config), site.live(config), site.live(config)])
    if (config.insecure)
      expect(await tabs[0].run(() => [navigator.locks, crypto.randomUUID])).toEqual([undefined, undefined])
    const ids = ['a']
    const writeInAll = (round) =>
      Promise.all(tabs.map((tab, index) => tab.insert(ids[ids.push(`${round}-${index}`) - 1])))
    for (let round = 0; round < 5; round++) await writeInAll(round)
    await site.proxy.down()
    await writeInAll('offline')
    await allShow(tabs, ids)
    await site.proxy.up()
    for (const tab of tabs) await tab.reaches({ pendingWrites: 0 })
    await allShow(tabs, ids)
    expect((await site.keysOnStream()).sort()).toEqual(ids.sort())
    for (const tab of tabs) expect([await tab.outbox(), await tab.storageErrors()]).toEqual([[], []])
  })
})

test.each([false, true])(
  'two databases on one store in one page agree (plain HTTP: %s)',
  async (insecure) => {
    const site = await newSite()
    const first = await site.open({ insecure })
    const second = await first.beside()
    await Promise.all([first.insert('1'), second.insert('2')])
    expect([await first.confirmed('1'), await second.confirmed('2')]).toEqual(['ok', 'ok'])
    await allShow([first, second], ['1', '2', 'a'])
    await expect.poll(site.connections).toBe(insecure ? 2 : 1)
    await first.call('close')
    await site.stream.append(todo('b'))
    await allShow([second], ['1', '2', 'a', 'b'])
    expect((await site.keysOnStream()).sort()).toEqual(['1', '2', 'a', 'b'])
  },
)
