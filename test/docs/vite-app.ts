import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect } from 'vitest'
import { root } from '../../scripts/paths.mjs'
import { onCleanup, tempDir, until } from '../support'
import { pages } from './pages'

/** What is left of Vite's `react-ts` template once the manual's files have replaced the rest. */
const TEMPLATE = {
  'package.json': '{ "type": "module" }',
  'index.html':
    '<!doctype html><link rel="icon" href="data:,"><div id="root"></div><script type="module" src="/src/main.tsx"></script>',
  'src/main.tsx': `import { StrictMode } from 'react'
    import { createRoot } from 'react-dom/client'
    import App from './App.tsx'
    createRoot(document.getElementById('root')!).render(<StrictMode><App /></StrictMode>)`,
}

const STREAM_PORT = '4437'

/** The files that a page of the manual has the reader save, by path. */
export function filesOf(path) {
  const { blocks } = pages.find((page) => page.path === path)
  return Object.fromEntries(blocks.filter(({ file }) => file).map(({ file, code }) => [file, code]))
}

/** The checkout's packages, with the built one installed among them. */
function install(dir) {
  mkdirSync(join(dir, 'node_modules'))
  for (const name of readdirSync(join(root, 'node_modules')).filter((name) => !name.startsWith('.')))
    symlinkSync(join(root, 'node_modules', name), join(dir, 'node_modules', name), 'junction')
  for (const name of ['package.json', 'dist'])
    cpSync(join(root, name), join(dir, 'node_modules/streamdb', name), { recursive: true })
}

/** Runs Node as from the reader's shell, and resolves once it has printed its URL. */
async function startProgram(dir, ...args) {
  const env = { ...process.env, NODE_ENV: undefined, VITEST: undefined, NO_COLOR: '1' }
  const child = spawn(process.execPath, args, { cwd: dir, env })
  const exited = once(child, 'exit')
  const program = { stdout: '', stderr: '', stop: () => (child.kill(), exited) }
  onCleanup(program.stop)
  child.stdout.on('data', (chunk) => (program.stdout += chunk))
  child.stderr.on('data', (chunk) => (program.stderr += chunk))
  const printed = () => /http:\/\/127\.0\.0\.1:\d+(?=\D)/.exec(program.stdout)?.[0]
  await until(() => printed() || child.exitCode !== null, { timeoutMs: 60_000 })
  expect(printed(), program.stderr).toBeDefined()
  return Object.assign(program, { url: printed() })
}

/** The README's app under Vite's development server. Only the ports differ, since the README's may be taken. */
export async function startReadmeApp() {
  const dir = tempDir()
  let streamPort = '0'
  function save(files) {
    for (const [file, code] of Object.entries(files)) {
      mkdirSync(dirname(join(dir, file)), { recursive: true })
      writeFileSync(join(dir, file), code.replaceAll(STREAM_PORT, streamPort))
    }
  }
  const edit = (file, from, to) => save({ [file]: readFileSync(join(dir, file), 'utf8').replace(from, to) })
  const startStreams = () => startProgram(dir, 'streams.mjs')

  install(dir)
  save({ ...TEMPLATE, ...filesOf('README.md') })
  const streams = await startStreams()
  streamPort = new URL(streams.url).port
  save(filesOf('README.md'))
  const vite = await startProgram(dir, 'node_modules/vite/bin/vite.js', '--host', '127.0.0.1', '--port', '0')
  return { vite, streams, startStreams, save, edit }
}
