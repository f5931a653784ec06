import { expect } from 'vitest'
import { cdpOf } from '../support'

export async function asksForSync(page) {
  const tags = () => page.evaluate(async () => (await navigator.serviceWorker.ready).sync.getTags())
  await expect.poll(tags).toEqual(['send'])
}

/** Waits until the app has asked for a `sync` event, and then does as `leave`. */
export async function leaveAwaitingSync(page) {
  await asksForSync(page)
  return leave(page)
}

/**
 * Leaves the app, and stops its worker. It resolves to a function that fires a `sync` event: Chromium has fired it
 * once, in vain, and would wait minutes to try again.
 */
export async function leave(page) {
  const { origin } = new URL(page.url())
  await page.goto('about:blank')

  const cdp = await cdpOf(page)
  const registrations = []
  cdp.on('ServiceWorker.workerRegistrationUpdated', (event) => registrations.push(...event.registrations))
  await cdp.send('ServiceWorker.enable')
  const ours = () => registrations.find(({ scopeURL }) => scopeURL === `${origin}/`)
  await expect.poll(ours).toBeDefined()
  await cdp.send('ServiceWorker.stopAllWorkers')
  const { registrationId } = ours()
  return () =>
    cdp.send('ServiceWorker.dispatchSyncEvent', { origin, registrationId, tag: 'send', lastChance: false })
}
