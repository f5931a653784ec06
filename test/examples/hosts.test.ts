import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { build } from 'esbuild'
import { beforeAll, beforeEach, expect, test } from 'vitest'
import { staticFiles } from '../../examples/shared/site'
import { launchBrowser, serve, startServer, tempDir } from '../support'
import { runNode } from './programs'

let siteDir, server, stream
beforeAll(async () => {
  siteDir = tempDir()
  // A classic script, because a page from file:// may not load modules.
  const { metafile } = await build({
    entryPoints: [join(import.meta.dirname, 'hosts/browser.mjs')],
    outfile: join(siteDir, 'app.js'),
    bundle: true,
    format: 'iife',
    tsconfigRaw: {},
    metafile: true,
  })
  expect(Object.keys(metafile.inputs)).toContain('dist/src/index.js')
  writeFileSync(join(siteDir, 'page.html'), '<!doctype html><script src="app.js"></script>')
  writeFileSync(join(siteDir, 'blank.html'), '<!doctype html>')
})
beforeEach(async () => {
  server = await startServer()
  stream = await server.createStream([
    { type: 'note', key: 'seed', value: { id: 'seed' }, headers: { operation: 'insert' } },
  ])
})

async function fromFile(browser, options) {
  const page = await browser.newPage(pathToFileURL(join(siteDir, 'page.html')).href)
  return page.evaluate((options) => window.visit(options), options)
}

async function inWorker(browser, options, site) {
  const page = await browser.newPage(`${site.url}/blank.html`)
  return page.evaluate(
    (options) =>
      new Promise((resolve) => {
        const worker = new Worker('app.js')
        worker.onmessage = ({ data }) => resolve(data)
        worker.onerror = ({ message }) => resolve(message)
        worker.postMessage(options)
      }),
    options,
  )
}

test.each([
  ['a page from file://', fromFile],
  ['a Web Worker', inWorker],
])('%s syncs, opens offline from IndexedDB, and sends its writes later', async (_host, visit) => {
  const site = await serve(staticFiles(siteDir))
  const { url } = stream
  let browser = await launchBrowser()
  expect(await visit(browser, { url, note: 'first' }, site)).toEqual({
    notes: ['first', 'seed'],
    persistent: true,
    pendingWrites: 0,
  })

  await server.stop()
  await browser.close()
  browser = await browser.relaunch()
  expect(await visit(browser, { url, note: 'offline', offline: true }, site)).toEqual({
    notes: ['first', 'offline', 'seed'],
    persistent: true,
    pendingWrites: 1,
  })

  await server.start()
  await visit(browser, { url, note: 'last' }, site)
  expect((await stream.read()).map(({ key }) => key)).toEqual(['seed', 'first', 'offline', 'last'])
})

test('Node syncs in memory, and exits by itself after close()', async () => {
  const { stdout, stderr } = await runNode(['test/examples/hosts/node.mjs', stream.url])
  expect(JSON.parse(stdout)).toEqual({ notes: ['first', 'seed'], persistent: false, pendingWrites: 0 })
  expect(stderr).toBe('')
})
