// Keeps the app's files, so that it loads with no network. The rows come from StreamDB's own store.
self.importScripts('/precache.js')
const { id, files } = self.build

self.addEventListener('install', (event) => {
  // With no cookies, the page has nobody's rows in it.
  const emptyPage = new Request('/', { credentials: 'omit' })
  event.waitUntil(caches.open(id).then((cache) => cache.addAll([emptyPage, ...files])))
})

self.addEventListener('activate', (event) => {
  const dropOthers = (names) => Promise.all(names.map((name) => name !== id && caches.delete(name)))
  event.waitUntil(Promise.all([caches.keys().then(dropOthers), self.clients.claim()]))
})

// It leaves all other requests to the browser: a cached answer would be stale, and a live one never ends.
self.addEventListener('fetch', (event) => {
  const { request } = event
  const { pathname } = new URL(request.url)
  if (request.mode === 'navigate') event.respondWith(fetch(request).catch(() => caches.match('/')))
  else if (files.includes(pathname))
    event.respondWith(caches.match(pathname).then((hit) => hit ?? fetch(request)))
})
