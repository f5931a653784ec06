import { expect, test } from 'vitest'
import { cdpOf, faults, isAppend, until } from '../support'
import { allShow, bulk, noise, todo, shareBrowser } from '../tabs/support'

const newSite = shareBrowser()
const MB = 1_000_000

/** Chromium caches the room that is left, so set the quota before the store is first opened. */
async function openWithQuota(site, quotaSize) {
  const tab = await site.open({ idle: true })
  const cdp = await cdpOf(tab.page)
  const limit = (quotaSize) =>
    cdp.send('Storage.overrideQuotaForOrigin', { origin: site.fixture.url, quotaSize })
  await limit(quotaSize)
  await tab.call('preload')
  return { tab, lift: () => limit(undefined) }
}

test('when rows do not fit, the store stays whole at its old offset, and reading and saving go on', async () => {
  const site = await newSite()
  const { tab, lift } = await openWithQuota(site, MB)
  await site.stored()
  const offset = await site.stream.tail()
  await site.stream.append(bulk('big', 300, 10_000))
  await tab.reaches({ persistent: false, error: 'storage-full', connection: 'live' })
  await site.stream.append(todo('b'))
  await expect.poll(tab.ids).toHaveLength(302)

  await site.proxy.down()
  expect(await tab.insert('w')).toBe('ok')
  const witness = await tab.beside()
  await witness.call('preload')
  expect([await witness.ids(), await witness.offset()]).toEqual([['a', 'w'], offset])
  await witness.call('close')
  expect(await tab.storageErrors()).toEqual(['storage-full'])

  await lift()
  await site.proxy.up()
  await tab.reaches({ persistent: true, pendingWrites: 0, error: undefined })
  await site.stored()
  const next = await tab.reopen()
  await next.call('preload')
  expect([(await next.ids()).length, await next.outbox(), site.readsFromStart()]).toEqual([303, [], 1])
})

test('a first sync that does not fit still serves every tab', async () => {
  const site = await newSite(bulk('big', 300, 10_000))
  const { tab } = await openWithQuota(site, MB)
  const other = await tab.beside()
  expect(await other.call('preload')).toBe('ok')
  expect([await other.insert('w'), await other.confirmed('w')]).toEqual(['ok', 'ok'])
  for (const each of [tab, other]) {
    await expect.poll(each.ids).toHaveLength(301)
    await each.reaches({ persistent: false, pendingWrites: 0 })
  }
  await until(async () => (await site.outside(() => streamdb.listStores()))[0].unsentWrites === 0)
  expect(await site.keysOnStream()).toHaveLength(301)
})

test('rows give way to a write', async () => {
  const site = await newSite(bulk('big', 200, 10_000))
  const { tab } = await openWithQuota(site, 3 * MB)
  await site.stored()
  const refusing = site.proxy.rule(isAppend, faults.respond(503))
  expect(await tab.insert('w', { text: noise(1.4 * MB) })).toBe('ok')
  const next = await tab.reload({ idle: false })
  await next.reaches({ ready: true, pendingWrites: 1 })
  refusing.remove()
  await next.reaches({ pendingWrites: 0 })
  expect([(await next.ids()).length, (await site.keysOnStream()).length]).toEqual([201, 201])
})

test('a store that stays too full to record a try does not hold its writes for ever', async () => {
  const site = await newSite()
  const tab = await site.live()
  await site.stored()
  await site.proxy.down()
  expect(await tab.insert('w')).toBe('ok')
  await tab.run(() => raw.replace(IDBObjectStore.prototype, 'put', raw.failing('QuotaExceededError')))
  await site.proxy.up()
  await tab.reaches({ pendingWrites: 0, error: 'storage-full' })
  const next = await tab.reload()
  await next.reaches({ pendingWrites: 0, persistent: true, upToDate: true })
  expect(await site.keysOnStream()).toEqual(['a', 'w'])
})

test('a write that can never fit rejects saved, is still sent, and costs the store nothing', async () => {
  const site = await newSite()
  const { tab } = await openWithQuota(site, MB)
  await site.stored()
  expect([await tab.insert('w', { text: noise(2 * MB) }), await tab.confirmed('w')]).toEqual([
    'storage-full',
    'ok',
  ])
  expect([await tab.insert('small'), await tab.confirmed('small')]).toEqual(['ok', 'ok'])
  expect(await site.keysOnStream()).toEqual(['a', 'w', 'small'])
})

test('a write that can never fit does not keep smaller ones from being saved', async () => {
  const site = await newSite()
  const { tab } = await openWithQuota(site, MB)
  await site.stored()
  await site.proxy.down()
  expect([await tab.insert('w', { text: noise(2 * MB) }), await tab.insert('small')]).toEqual([
    'storage-full',
    'ok',
  ])
})

test('where nothing at all can be put, the store stays as it was', async () => {
  const site = await newSite()
  const tab = await site.live()
  await site.stored()
  const offset = await site.stream.tail()
  await tab.run(() => raw.replace(IDBObjectStore.prototype, 'put', raw.failing('QuotaExceededError')))
  await site.stream.append(todo('b'))
  await tab.reaches({ persistent: false })
  expect([await tab.insert('w'), await tab.confirmed('w')]).toEqual(['storage-full', 'ok'])
  await allShow([tab], ['a', 'b', 'w'])
  await site.proxy.down()
  const next = await tab.reload()
  await next.reaches({ ready: true })
  expect([await next.ids(), await next.offset()]).toEqual([['a'], offset])
})
