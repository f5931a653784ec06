// `npm test`: builds, gets the programs that the tests drive, then runs vitest with any arguments given.
import { spawnSync } from 'node:child_process'
import { findCaddy } from './caddy.mjs'
import { findChromium } from './find-chromium.mjs'
import { findFirefox } from './find-firefox.mjs'
import { findNginx } from './find-nginx.mjs'
import { findBetterSqlite, findNodeSqlite } from './find-sqlite.mjs'
import { findWebKit } from './find-webkit.mjs'
import { root } from './paths.mjs'

const runNode = (...args) => spawnSync(process.execPath, args, { cwd: root, stdio: 'inherit' }).status === 0

if (!runNode('scripts/build.mjs')) process.exit(1)

// Unpacking happens here so that it counts against no test's time limit. A missing program fails
// the run, but the tests that do not need it still get their turn.
const programs = {
  Chromium: () => findChromium().path,
  Firefox: () => findFirefox().path,
  WebKit: () => findWebKit().browser,
  nginx: findNginx,
  Caddy: findCaddy,
  'better-sqlite3': findBetterSqlite,
  'node:sqlite': findNodeSqlite,
}
const missing = []
for (const [name, find] of Object.entries(programs)) {
  try {
    console.log(`${name}: ${find()}`)
  } catch (error) {
    missing.push(error.message)
  }
}

const passed = runNode('node_modules/vitest/vitest.mjs', 'run', ...process.argv.slice(2))
for (const message of missing) console.error(message)
process.exit(passed && missing.length === 0 ? 0 : 1)
