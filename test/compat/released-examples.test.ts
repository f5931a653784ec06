// The released commit's examples, as they were, on today's build.
import { expect, test, vi } from 'vitest'
import { released } from '../../scripts/released.mjs'
import { boardPage, SEEDED_CARDS, showsStatus, startBoard, workerIsActive } from '../examples/board'
import { runElectronApp } from '../examples/electron-stand-in'
import { buildExample, runNode, startExample } from '../examples/programs'
import { launchBrowser, startServer, tempDir, until } from '../support'

vi.setConfig({ testTimeout: 240_000 }) // Each includes a production build.

const start = (name) => startExample(released(`examples/${name}`), ['--port', '0', '--data', tempDir()])

async function type(field, text) {
  await field.fill(text)
  await field.press('Enter')
}

test.each(['board', 'api-writes', 'electron'])('%s passes its strict type check', async (name) => {
  const tsc = ['node_modules/typescript/bin/tsc', '--project', released(`examples/${name}`), '--listFiles']
  const { stdout } = await runNode(tsc).catch((failure) => failure)
  expect(stdout.split('\n').filter((line) => line.includes('error TS'))).toEqual([])
  expect(stdout).toContain('/dist/react/index.d.ts')
})

test('the board syncs two profiles, undoes, and keeps a refused write', async () => {
  const url = await start('board').url()
  const browsers = [await launchBrowser(), await launchBrowser()]
  const [first, second] = [
    boardPage(await browsers[0].newPage(url)),
    boardPage(await browsers[1].newPage(url)),
  ]
  await first.add('Unchanged')
  await second.card('Unchanged').getByRole('button', { name: 'Move to Doing' }).click()
  await expect.poll(() => first.titles('Doing')).toContain('Unchanged')
  await second.button('Undo').click()
  await expect.poll(() => first.titles('To do')).toContain('Unchanged')

  await first.toggle('Refuse my writes')
  await first.add('Refused at first')
  await first.page.getByRole('alert').waitFor()
  await first.toggle('Refuse my writes')
  await first.button('Retry').click()
  await second.card('Refused at first').waitFor()
  expect(browsers.flatMap(({ pageErrors }) => pageErrors)).toEqual([])
})

test('api-writes signs in, sends through its API, and logs out', async () => {
  const browser = await launchBrowser()
  const page = await browser.newPage(await start('api-writes').url())
  await type(page.getByRole('textbox'), 'author')
  await showsStatus(page, 'Live · SSE')
  await type(page.getByRole('textbox'), 'Through the API')
  await page.getByText('Through the API').waitFor()
  await showsStatus(page, 'Live · SSE')
  await page.reload()
  await page.getByText('Through the API').waitFor()
  // The reload may have come before the confirmation was stored. The write is then pending until the page has caught up.
  await showsStatus(page, 'Live · SSE')
  await page.getByRole('button', { name: 'Log out' }).click()
  await expect.poll(() => page.evaluate(() => indexedDB.databases())).toEqual([])
  expect(browser.pageErrors).toEqual([])
})

test('the Electron app syncs under its Content Security Policy', async () => {
  const stream = await (await startServer()).createStream()
  const appDir = tempDir()
  const script = 'import(process.argv[1]).then(({ buildApp }) => buildApp(...process.argv.slice(2)))'
  await runNode([
    '--import',
    'tsx',
    '--eval',
    script,
    released('examples/electron/build.ts'),
    appDir,
    stream.url,
  ])
  const browser = await launchBrowser()
  const run = await runElectronApp(appDir, browser)
  const page = await until(() => run.windows[0]?.page)
  await type(page.getByLabel('New item'), 'Pack')
  await page.getByRole('checkbox', { name: 'Pack' }).check()
  await expect
    .poll(async () => (await stream.read()).at(-1)?.value)
    .toMatchObject({ text: 'Pack', done: true })
  expect([run.cspViolations, browser.pageErrors]).toEqual([[], []])
})

test("a board that the released demo stored opens offline in today's, with its labels and unsent writes", async () => {
  const releasedBuild = tempDir()
  await runNode(['test/compat/build-released-board.mjs', releasedBuild])
  const { seedEvents } = await import(released('examples/board/server/seed.ts'))
  const board = await startBoard(releasedBuild, { events: seedEvents(0), isDirect: true })
  const browser = await launchBrowser()
  const { page, add, card, button, titles, labels, vote, votes, toggleLabels } = await board.visit(browser)
  await workerIsActive(page)
  await board.server.stop()
  await add('Queued before')
  await card('Delete this card').getByRole('button', { name: 'Move to Doing' }).click()

  board.deploy(await buildExample('board'))
  await page.reload()
  await button('Update').click()
  await vote('Delete this card')
  await toggleLabels('Queued before', 'Tools')
  expect(await page.locator('.card').count()).toBe(SEEDED_CARDS + 1)
  expect(await titles('Doing')).toContain('Delete this card, then undo')
  expect([await labels('Delete this card'), await votes('Delete this card')]).toEqual([['Tools'], 1])

  await board.server.start()
  await showsStatus(page, 'Live · SSE')
  const other = await board.visit(await launchBrowser())
  expect(await other.labels('Queued before')).toEqual(['Team', 'Tools'])
  expect(await other.votes('Delete this card')).toBe(1)
  expect(await other.titles('Doing')).toContain('Delete this card, then undo')
  expect(browser.pageErrors).toEqual([])
})
