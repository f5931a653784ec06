import react from '@vitejs/plugin-react'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { version } from 'react'
import { createServer } from 'vite'
import { expect, inject, test } from 'vitest'
import { entrySources, root } from '../../scripts/paths.mjs'
import { isLive, launchBrowser, onCleanup, startProxy, startServer, tempDir } from '../support'

const reactHome = inject('reactHome')

const MAIN = `
import { StrictMode, version } from 'react'
import { createRoot } from 'react-dom/client'
import { App } from './App'

window.reactVersion = version
createRoot(document.querySelector('main')).render(<StrictMode><App /></StrictMode>)`

const app = (url) => `
import { useState } from 'react'
import { createStateSchema, indexedDBStorage } from 'streamdb'
import { useLiveQuery, useStreamDB } from 'streamdb/react'

const state = createStateSchema({ todos: { type: 'todo', primaryKey: 'id' } })

export function App() {
  const [clicks, setClicks] = useState(0)
  const db = useStreamDB({ streamOptions: { url: '${url}' }, state, storage: indexedDBStorage('hot') }, [])
  const { data } = useLiveQuery((q) => q.from({ todo: db.collections.todos }))
  function add() {
    db.collections.todos.insert({ id: 'own' + clicks })
    setClicks(clicks + 1)
  }
  return <button onClick={add}>Before {clicks}: {data.map(({ id }) => id).join()}</button>
}`

async function startVite(dir) {
  const vite = await createServer({
    configFile: false,
    root: dir,
    cacheDir: join(dir, '.vite'),
    logLevel: 'error',
    plugins: [react()],
    resolve: {
      alias: {
        ...entrySources,
        react: join(reactHome, 'react'),
        'react-dom': join(reactHome, 'react-dom'),
      },
    },
    server: { host: '127.0.0.1', port: 0, fs: { allow: [dir, root] } },
  })
  onCleanup(() => vite.close())
  await vite.listen()
  return vite.resolvedUrls.local[0]
}

test('a hot reload keeps state and rows, holds one connection, and takes edited options', async () => {
  const server = await startServer()
  const proxy = await startProxy(server)
  const row = (id) => ({ type: 'todo', key: id, value: { id }, headers: { operation: 'insert' } })
  const [first, second] = [await server.createStream([row('a')]), await server.createStream([row('z')])]
  const dir = tempDir()
  const source = join(dir, 'App.jsx')
  writeFileSync(
    join(dir, 'index.html'),
    '<link rel="icon" href="data:,"><main></main><script type="module" src="/main.jsx"></script>',
  )
  writeFileSync(join(dir, 'main.jsx'), MAIN)
  writeFileSync(source, app(proxy.urlOf(first)))
  const edit = (from, to) => writeFileSync(source, readFileSync(source, 'utf8').replace(from, to))

  const browser = await launchBrowser()
  const page = await browser.newPage(await startVite(dir))
  const shows = (text) => expect.poll(() => page.textContent('button'), { timeout: 60_000 }).toBe(text)
  const follows = (stream) =>
    expect.poll(() => proxy.open(isLive).map(({ path }) => path)).toEqual([stream.path])
  await shows('Before 0: a')
  expect(await page.evaluate(() => window.reactVersion)).toBe(version)
  await page.click('button')

  edit('Before', 'After')
  await shows('After 1: a,own0')
  await page.click('button')
  await first.append(row('b'))
  await shows('After 2: a,b,own0,own1')
  await expect
    .poll(async () => (await first.read()).map(({ key }) => key).sort())
    .toEqual(['a', 'b', 'own0', 'own1'])
  await follows(first)

  edit(proxy.urlOf(first), proxy.urlOf(second))
  await shows('After 2: z')
  await follows(second)
  expect(browser.pageErrors).toEqual([])
}, 120_000)
