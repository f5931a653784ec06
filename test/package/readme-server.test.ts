import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createStateSchema } from 'streamdb'
import { createServer } from 'vite'
import { expect, test } from 'vitest'
import { root } from '../../scripts/paths.mjs'
import { pages } from '../docs/pages'
import { onCleanup, openDB, plainRows, tempDir, until } from '../support'

const [readme] = pages
const fileOf = (name) => readme.blocks.find(({ code }) => code.startsWith(`// ${name}`)).code

test("the README's server and Vite config serve the first example's URL", async () => {
  const dir = tempDir()
  symlinkSync(join(root, 'node_modules'), join(dir, 'node_modules'), 'junction')

  // Only the port differs from the README, whose own may be taken.
  const [, port] = /port: (\d+)/.exec(fileOf('server.mjs'))
  writeFileSync(join(dir, 'server.mjs'), fileOf('server.mjs').replace(port, '0'))
  const server = spawn(process.execPath, ['server.mjs'], { cwd: dir, stdio: ['ignore', 'pipe', 'inherit'] })
  const exited = once(server, 'exit')
  onCleanup(() => (server.kill(), exited))
  let output = ''
  server.stdout.on('data', (chunk) => (output += chunk))
  const [address] = await until(() => /^http:\S+(?=\n)/m.exec(output), { timeoutMs: 45_000 })

  const config = fileOf('vite.config.ts')
  expect(config).toContain(`http://127.0.0.1:${port}`)
  writeFileSync(join(dir, 'vite.config.ts'), config.replace(`http://127.0.0.1:${port}`, address))
  const vite = await createServer({
    root: dir,
    cacheDir: join(dir, 'cache'),
    logLevel: 'silent',
    optimizeDeps: { noDiscovery: true },
    server: { host: '127.0.0.1', port: 0 },
  })
  onCleanup(() => vite.close())
  await vite.listen()

  const [, path] = /url: '(.*?)'/.exec(readme.blocks.find(({ language }) => language === 'tsx').code)
  const streamOptions = { url: new URL(path, vite.resolvedUrls.local[0]).href }
  const state = createStateSchema({ todos: {} })
  const [writer, reader] = [1, 2].map(() => openDB({ streamOptions, state, create: true }))
  await writer.write((tx) => tx.todos.insert({ key: 'a' })).confirmed
  await reader.preload()
  expect(plainRows(reader.collections.todos)).toEqual([{ key: 'a' }])
})
