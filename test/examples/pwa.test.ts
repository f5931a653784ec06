import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { build } from 'esbuild'
import { beforeAll, expect, test } from 'vitest'
import { cdpOf, faults, isCatchUp, launchBrowser, sleep } from '../support'
import { asksForSync, leave, leaveAwaitingSync } from './background-sync'
import {
  boardPage,
  openPage,
  SEEDED_CARDS,
  serveHandler,
  startBoard,
  workerIsActive,
  writesSaved,
} from './board'
import { buildExample } from './programs'

let buildDir, profile
beforeAll(async () => {
  buildDir = await buildExample('board')
  profile = await launchBrowser()
}, 150_000)

test('the manifest is valid, and its icons have the sizes it states', async () => {
  const { page } = await (await startBoard(buildDir)).visit(profile)
  const cdp = await cdpOf(page)
  const { errors, data } = await cdp.send('Page.getAppManifest')
  expect(errors).toEqual([])
  expect(await cdp.send('Page.getInstallabilityErrors')).toEqual({ installabilityErrors: [] })

  const { display, icons } = JSON.parse(data)
  const sizeOf = async ({ src }) => {
    const { width, height } = await createImageBitmap(await (await fetch(src)).blob())
    return `${width}x${height}`
  }
  expect(display).toBe('standalone')
  expect(icons.map(({ sizes }) => sizes)).toEqual(['192x192', '512x512', '512x512'])
  for (const icon of icons) expect(await page.evaluate(sizeOf, icon)).toBe(icon.sizes)
})

test('the worker answers for the app, and never for the stream', async () => {
  const board = await startBoard(buildDir)
  const { page, add, showsStatus } = await board.visit(profile)
  await workerIsActive(page)
  const responses = []
  page.on('response', (response) => responses.push(response))
  await page.reload()
  await add('Past the worker')
  await expect.poll(() => board.timesOnStream('Past the worker')).toBe(1)
  await showsStatus('Live · SSE')

  const fromStream = responses.filter((response) => response.url().includes('/v1/stream/'))
  expect(responses[0].fromServiceWorker()).toBe(true)
  const methods = fromStream.map((response) => response.request().method())
  expect(methods).toEqual(expect.arrayContaining(['GET', 'POST']))
  expect(fromStream.filter((response) => response.fromServiceWorker())).toEqual([])

  const cached = await page.evaluate(async () => {
    const keys = (await caches.keys()).map(async (name) => (await caches.open(name)).keys())
    return (await Promise.all(keys)).flat().map(({ url }) => new URL(url).pathname)
  })
  expect(cached).toContain('/index.html')
  // StreamDB imports some of these only when they are needed, which may be offline.
  expect(cached).toEqual(
    expect.arrayContaining(readdirSync(join(buildDir, 'assets')).map((name) => `/assets/${name}`)),
  )
  expect(cached.filter((path) => path.startsWith('/v1/'))).toEqual([])
})

test('after one visit it opens and takes edits with both servers down and the browser restarted', async () => {
  const board = await startBoard(buildDir)
  const browser = await launchBrowser()
  const firstVisit = await board.visit(browser)
  await workerIsActive(firstVisit.page)
  await board.web.stop()
  await board.server.stop()
  await browser.close()

  const offline = await board.visit(await browser.relaunch())
  expect(await offline.page.locator('.card').count()).toBe(SEEDED_CARDS)
  await offline.add('Written in a tunnel')
  await offline.card('Watch the events').getByRole('button', { name: 'Move to Done' }).click()
  await offline.showsStatus('Offline · 2 to sync')

  await board.server.start()
  await board.web.start()
  const other = await board.visit(profile)
  await other.card('Written in a tunnel').waitFor()
  await expect.poll(() => other.titles('Done')).toContain('Watch the events arrive in the devtools')
  await offline.showsStatus('Live · SSE')
  expect(await board.timesOnStream('Written in a tunnel')).toBe(1)
})

test('the worker sends an offline write after the board has been closed', async () => {
  const board = await startBoard(buildDir)
  const { page, add } = await board.visit(profile)
  await workerIsActive(page)
  await board.web.stop()
  await add('Sent by the worker')
  await writesSaved(page, 1)

  const fireSync = await leaveAwaitingSync(page)
  await board.web.start()
  await fireSync()
  await expect.poll(() => board.timesOnStream('Sent by the worker')).toBe(1)
})

test('the worker sends nothing during "Work offline"', async () => {
  const board = await startBoard(buildDir)
  const { page, add, toggle } = await board.visit(profile)
  await workerIsActive(page)
  await board.web.stop()
  await add('Held back')
  await asksForSync(page)
  await toggle('Work offline')
  await writesSaved(page, 1)

  // If Chromium's own event came after the switch, the worker has ended it, and its tag is gone.
  const fireSync = await leave(page)
  await board.web.start()
  await fireSync()
  await sleep(1000)
  const again = await board.visit(profile)
  await again.showsStatus('Paused · 1 to sync')
  expect(await board.timesOnStream('Held back')).toBe(0)
})

test('a start sends the writes that wait for another stream', async () => {
  const board = await startBoard(buildDir)
  const other = await board.streams.createStream()
  const { page } = await board.visit(profile)
  await page.evaluate(await scriptWith('streamdb'))
  await page.evaluate(
    async (url) => {
      const { createStateSchema, createStreamDB, indexedDBStorage } = window.streamdb
      const state = createStateSchema({ labels: { type: 'label', primaryKey: 'id' } })
      const db = createStreamDB({
        streamOptions: { url },
        server: true,
        state,
        storage: indexedDBStorage('board'),
      })
      db.pause()
      await db.write((tx) => tx.labels.insert({ id: 'a', name: 'Queued', hue: 0 })).saved
    },
    (await serveHandler(other)).proxy.urlOf(other),
  )
  expect(await other.read()).toEqual([])

  await page.reload()
  await expect
    .poll(async () => (await other.read()).filter(({ type }) => type === 'label'))
    .toMatchObject([{ value: { name: 'Queued' } }])
})

test('an app update keeps unsent writes', async () => {
  const nextBuild = await buildExample('board', { VITE_BOARD_VERSION: '2' })
  const board = await startBoard(buildDir)
  const { page, add, button, isPending, showsStatus } = await board.visit(profile)
  await workerIsActive(page)
  await board.server.stop()
  await add('From version 1')
  await writesSaved(page, 1)

  board.deploy(nextBuild)
  await page.reload()
  expect(await page.textContent('footer')).toContain('Version 1')
  await button('Update').click()
  await page.getByText('Version 2').waitFor()
  expect(await isPending('From version 1')).toBe(true)

  await board.server.start()
  await expect.poll(() => board.timesOnStream('From version 1'), { timeout: 40_000 }).toBe(1)
  await showsStatus('Live · SSE')
}, 120_000)

test('a long first sync shows its progress, then only the top of a long column', async () => {
  const board = await startBoard(buildDir, { extraTasks: 5000 })
  const gates = [gate(), gate()]
  board.proxy.once(
    isCatchUp,
    faults.mapBody(async function* (chunks) {
      const parts = []
      for await (const chunk of chunks) parts.push(chunk)
      const body = Buffer.concat(parts)
      yield body.subarray(0, 200_000)
      await gates[0].promise
      yield body.subarray(200_000, 400_000)
      await gates[1].promise
      yield body.subarray(400_000)
    }),
  )
  const { page, titles, button } = boardPage(await openPage(profile, board.web.url))
  const progress = () => page.getByRole('region', { name: 'First sync' }).textContent()

  await expect.poll(progress).toContain('200 kB so far')
  gates[0].resolve()
  await expect.poll(progress).toContain('400 kB so far')
  gates[1].resolve()
  await expect.poll(() => titles('Done')).toHaveLength(30)
  await button('Show more').click()
  await expect.poll(() => titles('Done')).toHaveLength(60)
})

/** A script that puts a package on `window`. */
async function scriptWith(name) {
  const contents = `import * as all from '${name}'; window.${name} = all`
  const stdin = { contents, resolveDir: import.meta.dirname }
  return (await build({ stdin, bundle: true, write: false })).outputFiles[0].text
}

function gate() {
  let resolve
  return { promise: new Promise((open) => (resolve = open)), resolve }
}
