import { cpSync, readdirSync, readFileSync, realpathSync, writeFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { getRequestListener } from '@hono/node-server'
import sirv from 'sirv'
import { createSyncHandler } from 'streamdb/server'
import { expect } from 'vitest'
import { root } from '../../scripts/paths.mjs'
import { launchBrowser, onCleanup, serve, startServer, tempDir } from '../support'
import { run, tools } from './support'

const readme = readFileSync(join(root, 'README.md'), 'utf8')
// SQLite takes minutes to compile. test/docs/first-app.test.ts runs the README's own handler on it.
const installCommand = /^npm install .*/m.exec(readme)[0].replace(/ better-sqlite3\S*/, '')
export const firstSchema = /^\/\/ src\/schema\.ts\n(.*?)^```/ms.exec(readme)[1]
const firstExample = /^```tsx\n(.*?)^```/ms.exec(readme)[1]

export const QUIET = {
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_prefer_offline: 'true',
}
const NOT_IN_GIT = ['.git', 'node_modules', 'dist', '.cache', '.data', '.next']

const installedVersion = (name) =>
  JSON.parse(readFileSync(join(root, 'node_modules', name, 'package.json'))).version
const pinned = (...names) => Object.fromEntries(names.map((name) => [name, installedVersion(name)]))

/** Commits the working tree, with nothing built, to a new repository, and resolves to its URL. */
export async function gitUrl() {
  const dir = tempDir()
  cpSync(root, dir, { recursive: true, filter: (path) => !NOT_IN_GIT.includes(basename(path)) })
  const git = (...args) =>
    run(dir, 'git', ['-c', 'user.name=test', '-c', 'user.email=test@example.invalid', ...args])
  await git('init', '-q')
  await git('add', '.')
  await git('commit', '-q', '--no-gpg-sign', '--no-verify', '-m', 'Snapshot')
  return `git+${pathToFileURL(dir)}`
}

const MAIN = `import { createRoot } from 'react-dom/client'
import App from './App.js'

createRoot(document.getElementById('root')!).render(<App />)`

export const INDEX_HTML =
  '<!doctype html><link rel="icon" href="data:,"><div id="root"></div><script type="module" src="/main.tsx"></script>'

/** A folder outside the checkout, with only a package.json. */
export function emptyApp(fields = {}) {
  const dir = tempDir()
  writeFileSync(join(dir, 'package.json'), JSON.stringify({ private: true, type: 'module', ...fields }))
  return dir
}

/**
 * A React app outside the checkout, which ran the README's install command and holds its first example.
 * `versions` are others of `@tanstack/db` and `@tanstack/react-db`, which it asks for as docs/react.md says.
 */
export async function scratchApp(source, { manager = 'npm', versions = undefined } = {}) {
  const dependencies = pinned('react', 'react-dom', '@types/react', '@types/react-dom')
  const dir = emptyApp({ dependencies, overrides: versions && { streamdb: versions } })
  writeFileSync(join(dir, 'schema.ts'), firstSchema)
  // The types are also checked under `nodenext`, which needs the extension.
  writeFileSync(join(dir, 'App.tsx'), firstExample.replace("'./schema'", "'./schema.js'"))
  writeFileSync(join(dir, 'main.tsx'), MAIN)
  writeFileSync(join(dir, 'index.html'), INDEX_HTML)
  const hooks = versions?.['@tanstack/react-db']
  const [, ...args] = installCommand
    .replace(/@tanstack\/react-db\S*/, (given) => (hooks ? `@tanstack/react-db@${hooks}` : given))
    .split(' ')
    .map((word) => (word === '<streamdb>' ? source : word))
  await run(dir, manager === 'npm' ? 'npm' : join(tools(), 'node_modules/.bin', manager), args, QUIET)
  return dir
}

/** The version of each copy. With pnpm, many paths lead to one. */
export function copiesOfTanStackDB(dir) {
  const paths = readdirSync(join(dir, 'node_modules'), { recursive: true })
    .filter((path) => /@tanstack[\\/]db$/.test(path))
    .map((path) => realpathSync(join(dir, 'node_modules', path)))
  return [...new Set(paths)].map((path) => JSON.parse(readFileSync(join(path, 'package.json'))).version)
}

/** Builds the app with Vite and serves it, with a handler at /api/sync whose stream is on a stream server. */
export async function buildAndServe(dir) {
  await run(dir, process.execPath, [join(root, 'node_modules/vite/bin/vite.js'), 'build'])
  const streams = await startServer()
  const files = sirv(join(dir, 'dist'))
  const handle = createSyncHandler({
    state: { todos: { type: 'todo', primaryKey: 'id' } },
    create: true,
    authorize: () => ({ stream: streams.stream('todos').url, user: 'anyone' }),
    allow: () => true,
    // The tests stop the stream server.
    onError() {},
  })
  onCleanup(handle.close)
  const sync = getRequestListener(handle, { overrideGlobalObjects: false })
  const site = await serve((request, response) =>
    (request.url.startsWith('/api/sync') ? sync : files)(request, response),
  )
  return { url: site.url, streams }
}

/** Works the README's example in Chromium: a write reaches the server, and is there with the server gone. */
export async function workTheExample(dir) {
  const browser = await launchBrowser()
  const { url, streams } = await buildAndServe(dir)
  const page = await browser.newPage(url)
  const shows = (text) => expect.poll(() => page.textContent('#root'), { timeout: 60_000 }).toContain(text)
  await shows('live, 0 pending')
  await page.getByRole('button', { name: 'Add' }).click()
  await page.getByRole('checkbox').click()
  const stream = streams.stream('todos')
  const todos = async () => (await stream.read()).filter(({ type }) => type === 'todo')
  await expect.poll(async () => (await todos()).map(({ value }) => value.done)).toEqual([false, true])
  await shows('0 pending')
  await streams.stop()
  await page.reload()
  await shows('Something to do')
  expect(await page.getByRole('checkbox').isChecked()).toBe(true)
  expect(browser.pageErrors).toEqual([])
}
