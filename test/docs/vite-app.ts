import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { promisify } from 'node:util'
import { expect } from 'vitest'
import { findBetterSqlite } from '../../scripts/find-sqlite.mjs'
import { freePort } from '../../scripts/nginx.mjs'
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

const VITE = 'node_modules/vite/bin/vite.js'
const READER_ENV = { ...process.env, NODE_ENV: undefined, VITEST: undefined, NO_COLOR: '1' }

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
  symlinkSync(findBetterSqlite(), join(dir, 'node_modules/better-sqlite3'), 'junction')
  for (const name of ['package.json', 'dist'])
    cpSync(join(root, name), join(dir, 'node_modules/streamdb', name), { recursive: true })
}

function runNode(dir, args, env = {}) {
  const child = spawn(process.execPath, args, { cwd: dir, env: { ...READER_ENV, ...env } })
  const exited = once(child, 'exit')
  const program = { child, stdout: '', stderr: '', stop: () => (child.kill(), exited) }
  onCleanup(program.stop)
  child.stdout.on('data', (chunk) => (program.stdout += chunk))
  child.stderr.on('data', (chunk) => (program.stderr += chunk))
  return program
}

/** Resolves once the program has printed its URL. */
async function startProgram(dir, ...args) {
  const program = runNode(dir, args)
  const printed = () => /http:\/\/127\.0\.0\.1:\d+(?=\D)/.exec(program.stdout)?.[0]
  await until(() => printed() || program.child.exitCode !== null, { timeoutMs: 60_000 })
  expect(printed(), program.stderr).toBeDefined()
  return Object.assign(program, { url: printed() })
}

/** The README's app in a new folder. */
export async function readmeApp() {
  const dir = tempDir()
  const port = String(await freePort())
  function save(files) {
    for (const [file, code] of Object.entries(files)) {
      mkdirSync(dirname(join(dir, file)), { recursive: true })
      writeFileSync(join(dir, file), code)
    }
  }
  function edit(file, from, to) {
    const code = readFileSync(join(dir, file), 'utf8')
    expect(code).toContain(from)
    save({ [file]: code.replace(from, to) })
  }

  install(dir)
  save({ ...TEMPLATE, ...filesOf('README.md') })
  return {
    ...{ dir, save, edit },
    startVite: (command = 'dev') => startProgram(dir, VITE, command, '--host', '127.0.0.1', '--port', port),
    build: () => promisify(execFile)(process.execPath, [VITE, 'build'], { cwd: dir, env: READER_ENV }),
    run: (args, env) => runNode(dir, args, env),
  }
}
