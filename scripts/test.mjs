// Builds, gets the programs that the tests drive, then runs vitest.
// Usage: test.mjs <quick | slow | all> [--no-build] [arguments for vitest]
import { spawnSync } from 'node:child_process'
import { findCaddy } from './caddy.mjs'
import { findChromium } from './find-chromium.mjs'
import { findFirefox } from './find-firefox.mjs'
import { findNginx } from './find-nginx.mjs'
import { findRuntime } from './find-runtimes.mjs'
import { findBetterSqlite, findNodeSqlite } from './find-sqlite.mjs'
import { findWebKit } from './find-webkit.mjs'
import { root } from './paths.mjs'
import { findPgBouncer, findPostgres } from './postgres.mjs'

const QUICK_PROGRAMS = { Chromium: () => findChromium().path, 'better-sqlite3': findBetterSqlite }
const EVERY_PROGRAM = {
  ...QUICK_PROGRAMS,
  Firefox: () => findFirefox().path,
  WebKit: () => findWebKit().browser,
  nginx: findNginx,
  Caddy: findCaddy,
  'node:sqlite': findNodeSqlite,
  Postgres: () => findPostgres().bin,
  PgBouncer: () => findPgBouncer().program,
  'Bun, Deno and workerd': () => findRuntime(''),
}

/** The projects are those of vitest.config.ts. `quick` and `slow` share no test, and together they are `all`. */
const TIERS = {
  quick: { projects: ['--project=main'], programs: QUICK_PROGRAMS },
  slow: { projects: ['--project=!main'], programs: EVERY_PROGRAM },
  all: { projects: [], programs: EVERY_PROGRAM },
}

const runNode = (...args) => spawnSync(process.execPath, args, { cwd: root, stdio: 'inherit' }).status === 0

const [name, ...given] = process.argv.slice(2)
if (!Object.hasOwn(TIERS, name)) throw new Error(`Name a tier first: ${Object.keys(TIERS).join(', ')}.`)
const { projects, programs } = TIERS[name]

if (!given.includes('--no-build') && !runNode('scripts/build.mjs')) process.exit(1)

// Unpacking happens here so that it counts against no test's time limit. A missing program fails
// the run, but the tests that do not need it still get their turn.
const missing = []
for (const [program, find] of Object.entries(programs)) {
  try {
    console.log(`${program}: ${find()}`)
  } catch (error) {
    missing.push(error.message)
  }
}

const forVitest = given.filter((argument) => argument !== '--no-build')
// Many tests wait for a timer or a browser, so three at once keep two cores busy.
const workers = given.some((argument) => argument.startsWith('--maxWorkers')) ? [] : ['--maxWorkers=3']
const passed = runNode('node_modules/vitest/vitest.mjs', 'run', ...projects, ...workers, ...forVitest)
for (const message of missing) console.error(message)
process.exit(passed && missing.length === 0 ? 0 : 1)
