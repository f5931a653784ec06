// The worker holds the app's files and nothing else. With no route for stream requests, it leaves them to
// the browser: a cached answer would be stale, and a live one never ends.
import { cleanupOutdatedCaches, createHandlerBoundToURL, precacheAndRoute } from 'workbox-precaching'
import { NavigationRoute, registerRoute } from 'workbox-routing'
import { OFFLINE_CACHE } from './schema'
import { sendQueuedWrites } from './send-queued'

/** TypeScript's types for a worker cannot share a project with those for a page. */
declare const self: {
  __WB_MANIFEST: string[]
  clients: { claim(): Promise<void> }
  skipWaiting(): Promise<void>
  addEventListener(
    name: 'activate' | 'message' | 'sync',
    listener: (event: { data?: { type?: string }; waitUntil(work: Promise<void>): void }) => void,
  ): void
}

precacheAndRoute(self.__WB_MANIFEST)
cleanupOutdatedCaches()
registerRoute(new NavigationRoute(createHandlerBoundToURL('index.html'), { denylist: [/^\/v1\/stream\//] }))

self.addEventListener('activate', (event) => event.waitUntil(self.clients.claim()))
self.addEventListener('message', ({ data }) => data?.type === 'SKIP_WAITING' && self.skipWaiting())

// The browser fires this when the network is back, even if the app is closed, and again later if it rejects.
// It must not wait for a server that is down, because a new worker cannot take over during an event.
self.addEventListener('sync', (event) => event.waitUntil(sendUnlessOffline()))

async function sendUnlessOffline(): Promise<void> {
  if (!(await caches.has(OFFLINE_CACHE))) await sendQueuedWrites({ giveUp: true })
}
