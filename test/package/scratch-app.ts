import { cpSync, readdirSync, readFileSync, realpathSync, writeFileSync } from 'node:fs'
import { request as forward } from 'node:http'
import { basename, join } from 'node:path'
import { pathToFileURL } from 'node:url'
import sirv from 'sirv'
import { expect } from 'vitest'
import { root } from '../../scripts/paths.mjs'
import { launchBrowser, serve, startServer, tempDir } from '../support'
import { run, tools } from './support'

const readme = readFileSync(join(root, 'README.md'), 'utf8')
const installCommand = /^npm install .*/m.exec(readme)[0]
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

/**
 * A React app outside the checkout, which ran the README's install command and holds its first example.
 * `hooks` is a version of `@tanstack/react-db` to ask for.
 */
export async function scratchApp(source, { manager = 'npm', hooks = '' } = {}) {
  const dir = tempDir()
  const dependencies = pinned('react', 'react-dom', '@types/react', '@types/react-dom')
  writeFileSync(join(dir, 'package.json'), JSON.stringify({ private: true, type: 'module', dependencies }))
  writeFileSync(join(dir, 'App.tsx'), firstExample)
  writeFileSync(join(dir, 'main.tsx'), MAIN)
  writeFileSync(
    join(dir, 'index.html'),
    '<!doctype html><link rel="icon" href="data:,"><div id="root"></div><script type="module" src="/main.tsx"></script>',
  )
  const words = {
    '<streamdb>': source,
    ...(hooks && { '@tanstack/react-db': `@tanstack/react-db@${hooks}` }),
  }
  const [, ...args] = installCommand.split(' ').map((word) => words[word] ?? word)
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

/** Builds the app with Vite and serves it, with a stream server under /v1/. */
export async function buildAndServe(dir) {
  await run(dir, process.execPath, [join(root, 'node_modules/vite/bin/vite.js'), 'build'])
  const streams = await startServer()
  const files = sirv(join(dir, 'dist'))
  const site = await serve((request, response) => {
    if (!request.url.startsWith('/v1/')) return files(request, response)
    const { method, headers } = request
    const onward = forward(streams.url + request.url, { method, headers, agent: false }, (reply) => {
      response.writeHead(reply.statusCode, reply.headers)
      reply.on('error', () => response.destroy()).pipe(response)
    })
    response.on('close', () => onward.destroy())
    request.pipe(onward.on('error', () => response.destroy()))
  })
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
  await expect.poll(async () => (await stream.read()).map(({ value }) => value.done)).toEqual([false, true])
  await shows('0 pending')
  await streams.stop()
  await page.reload()
  await shows('Something to do')
  expect(await page.getByRole('checkbox').isChecked()).toBe(true)
  expect(browser.pageErrors).toEqual([])
}
