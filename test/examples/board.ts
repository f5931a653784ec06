import { getRequestListener } from '@hono/node-server'
import { build } from 'esbuild'
import { expect } from 'vitest'
import { boardRoutes } from '../../examples/board/server/routes'
import { seedRows } from '../../examples/board/server/seed'
import { createBoardHandler } from '../../examples/board/server/sync'
import { state } from '../../examples/board/src/schema'
import { forward } from '../../examples/shared/site'
import { onCleanup, serve, startProxy, startServer } from '../support'

export const SEEDED_CARDS = 6

function seedEvents(extraTasks) {
  const { labels, tasks } = seedRows(extraTasks)
  return [
    ...labels.map((value) => state.labels.insert({ value })),
    ...tasks.map((value) => state.tasks.insert({ value })),
  ]
}

/** The board's handler on this stream, behind a fault proxy. */
export async function serveHandler(stream) {
  const handle = createBoardHandler(stream.url)
  onCleanup(handle.close)
  const listener = { current: getRequestListener(handle, { overrideGlobalObjects: false }) as any }
  const server = await serve((request, response) => listener.current(request, response))
  return { server, listener, proxy: await startProxy(server) }
}

/**
 * The board's own web server, in front of a fault proxy and its handler. The stream is on a stream server, where a
 * test can read it raw. A build that `isDirect` appends to it with no handler, as the released demo does.
 */
export async function startBoard(
  buildDir,
  { extraTasks = 0, events = seedEvents(extraTasks), isDirect = false } = {},
) {
  const streams = await startServer()
  const stream = await streams.createStream(events, 'board')
  const { server, listener, proxy } = await serveHandler(stream)
  const throughHandler = listener.current
  const toProxy = (request, response) => forward(request, response, proxy.urlOf(stream))
  let routes = boardRoutes(buildDir, toProxy)
  if (isDirect) listener.current = (request, response) => forward(request, response, stream.url)
  function deploy(directory) {
    routes = boardRoutes(directory, toProxy)
    listener.current = throughHandler
  }
  const web = await serve((request, response) => routes(request, response))

  /** Opens the board and waits for its cards. Its port is new, so no earlier test's storage shows. */
  async function visit(browser) {
    const board = boardPage(await openPage(browser, web.url))
    await board.page.locator('.card').first().waitFor()
    return board
  }
  const timesOnStream = async (title) =>
    (await stream.read()).filter(({ value }) => value?.title === title).length
  const lastTask = async () => (await stream.read()).findLast(({ type }) => type === 'task').value
  return { streams, server, stream, lastTask, proxy, web, deploy, visit, timesOnStream }
}

/** A page that is closed after the test, in a browser that may outlive it. */
export async function openPage(browser, url) {
  const page = await browser.newPage(url)
  onCleanup(() => page.close())
  return page
}

export function boardPage(page) {
  const card = (title) => page.locator('.card').filter({ hasText: title })
  return {
    page,
    card,
    titles: (column) => page.getByRole('region', { name: column }).locator('button.title').allTextContents(),
    button: (name) => page.getByRole('button', { name, exact: true }),
    toggle: (name) => page.getByRole('switch', { name }).click(),
    isPending: async (title) => (await card(title).textContent()).includes('Not synced'),
    votes: async (title) => Number(await card(title).locator('.vote').textContent()),
    vote: (title) =>
      card(title)
        .getByRole('button', { name: /^Vote,/ })
        .click(),
    labels: (title) => card(title).locator('span.label').allTextContents(),
    async toggleLabels(title, ...names) {
      for (const name of ['Choose labels', ...names, 'Done with labels'])
        await card(title).getByRole('button', { name, exact: true }).click()
    },
    showsStatus: (text) => showsStatus(page, text),
    async add(title) {
      await page.getByLabel('New task').fill(title)
      await page.keyboard.press('Enter')
    },
  }
}

export function showsStatus(page, text) {
  return expect.poll(() => page.getByRole('status', { name: 'Connection' }).textContent()).toBe(text)
}

export const workerIsActive = (page) =>
  expect.poll(() => page.evaluate(() => navigator.serviceWorker.controller?.state)).toBe('activated')

/** Waits until this many unsent writes have reached IndexedDB. */
export async function writesSaved(page, count) {
  const { outputFiles } = await build({
    stdin: {
      contents: `import { listStores } from 'streamdb'; window.listStores = listStores`,
      resolveDir: import.meta.dirname,
    },
    bundle: true,
    write: false,
  })
  await page.evaluate(outputFiles[0].text)
  await expect.poll(() => page.evaluate('listStores()')).toMatchObject([{ unsentWrites: count }])
}
