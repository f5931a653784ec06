import { expect, test } from 'vitest'
import { faults, isAppend } from '../support'
import { shareBrowser } from '../tabs/support'

const newSite = shareBrowser()

function countRequests() {
  const persist = navigator.storage.persist.bind(navigator.storage)
  window.requests = 0
  navigator.storage.persist = () => (window.requests++, persist())
}

test.each([
  ['granted', true],
  ['denied', false],
])('the browser is asked once to keep the store when a write has to wait: %s', async (setting, answer) => {
  const site = await newSite()
  const tab = await site.live({ before: countRequests })
  const permission = { name: 'persistent-storage' }
  await site.browser.cdp.send('Browser.setPermission', { permission, setting, origin: site.fixture.url })
  expect([await tab.insert('sent'), await tab.confirmed('sent')]).toEqual(['ok', 'ok'])
  await site.proxy.down()
  await tab.reaches({ connection: 'offline', storagePersisted: undefined })
  expect(await tab.run(() => window.requests)).toBe(0)
  await tab.insert('w')
  await tab.reaches({ storagePersisted: answer })
  await tab.insert('x')
  expect(await tab.run(() => window.requests)).toBe(1)
})

test.each([
  ['is refused', () => faults.respond(400)],
  ['gets no answer', () => faults.hang()],
])('it is asked when a write %s while the stream is live', async (_, fault) => {
  const site = await newSite()
  const tab = await site.live({ before: countRequests })
  site.proxy.rule(isAppend, fault())
  await tab.insert('w')
  await expect.poll(() => tab.run(() => window.requests), { timeout: 30_000 }).toBe(1)
  expect(await tab.status()).toMatchObject({ connection: 'live' })
})

test.each([{ persistStorage: false }, { storage: null }])('it is not asked with %o', async (options) => {
  const site = await newSite()
  const tab = await site.live({ before: countRequests, ...options })
  await site.proxy.down()
  await tab.insert('w')
  await tab.reaches({ connection: 'offline', pendingWrites: 1 })
  expect(await tab.run(() => window.requests)).toBe(0)
})
