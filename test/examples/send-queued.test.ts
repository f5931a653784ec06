// Runs the code of docs/pwa.md as it stands there, as an app whose streams are not open.
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { build } from 'esbuild'
import { beforeAll, expect, test } from 'vitest'
import { root } from '../../scripts/paths.mjs'
import { pages } from '../docs/pages'
import { faults, isAppend, launchBrowser, serve, startProxy, startServer, tempDir } from '../support'
import { leaveAwaitingSync } from './background-sync'

const APP = {
  'src/schema.ts': `import { createStateSchema } from 'streamdb/schema'
    export const state = createStateSchema({ todos: { type: 'todo', primaryKey: 'id' } })`,
  'src/db.ts': `import { createStreamDB, indexedDBStorage, listStores } from 'streamdb'
    import { state } from './schema'
    const open = (url) => createStreamDB({ streamOptions: { url }, state, storage: indexedDBStorage('todos') })
    export const db = open(new URLSearchParams(location.search).get('stream'))
    Object.assign(window, { db, openDB: open, listStores })
    navigator.serviceWorker.register('/sw.js')`,
}

let scripts, browser
beforeAll(async () => {
  const dir = tempDir()
  mkdirSync(join(dir, 'src'))
  symlinkSync(join(root, 'node_modules'), join(dir, 'node_modules'))
  const { blocks } = pages.find(({ path }) => path === 'docs/pwa.md')
  const files = {
    ...APP,
    ...Object.fromEntries(blocks.filter(({ file }) => file).map(({ file, code }) => [file, code])),
  }
  for (const [file, code] of Object.entries(files)) writeFileSync(join(dir, file), code)
  const { outputFiles } = await build({
    entryPoints: [join(dir, 'src/background.ts'), join(dir, 'src/sw.js')],
    alias: { 'streamdb/schema': join(root, 'dist/src/schema.js'), streamdb: join(root, 'dist/src/index.js') },
    define: { 'self.__WB_MANIFEST': '[{ "url": "index.html", "revision": "1" }]' },
    bundle: true,
    write: false,
    outdir: '/',
    logLevel: 'error',
  })
  scripts = Object.fromEntries(outputFiles.map(({ path, text }) => [path, text]))
  browser = await launchBrowser()
})

/** A device that was offline while it wrote to three streams, of which only the first is still open. */
async function writeOffline() {
  const server = await startServer()
  const proxy = await startProxy(server)
  const streams = await Promise.all([1, 2, 3].map(() => server.createStream()))
  const [openUrl, ...closedUrls] = streams.map((stream) => proxy.urlOf(stream))
  const site = await serve(({ url }, response) => {
    response.setHeader('content-type', url in scripts ? 'text/javascript' : 'text/html')
    response.end(scripts[url] ?? '<script src="/background.js"></script>')
  })
  await proxy.down()
  const page = await browser.newPage(`${site.url}/?stream=${openUrl}`)
  await page.evaluate(async (urls) => {
    const write = (db) => db.write((tx) => tx.todos.insert({ id: 'a' })).saved
    await navigator.serviceWorker.ready
    for (const db of urls.map(window.openDB)) await write(db).then(db.close)
    await write(window.db)
  }, closedUrls)
  const counts = () => Promise.all(streams.map(async (stream) => (await stream.read()).length))
  return { page, proxy, streams, counts }
}

const unsentIn = (page) =>
  page.evaluate(async () => (await window.listStores()).reduce((sum, store) => sum + store.unsentWrites, 0))

test('a start sends the writes of every stream once, and one that is stuck holds up no other', async () => {
  const { page, proxy, streams, counts } = await writeOffline()
  await page.evaluate(async () => {
    await window.db.close()
    await (await navigator.serviceWorker.ready).unregister()
  })
  const stuck = proxy.rule(
    (request) => isAppend(request) && request.path === streams[1].path,
    faults.respond(503),
  )
  await proxy.up()
  await page.reload()
  await expect.poll(counts).toEqual([1, 0, 1])
  stuck.remove()
  await expect.poll(() => unsentIn(page), { timeout: 40_000 }).toBe(0)
  expect(await counts()).toEqual([1, 1, 1])
})

test('a sync event sends them with no page of the app open', async () => {
  const { page, proxy, counts } = await writeOffline()
  const fireSync = await leaveAwaitingSync(page)
  await proxy.up()
  await fireSync()
  await expect.poll(counts).toEqual([1, 1, 1])
  await expect.poll(() => proxy.open()).toEqual([])
})
