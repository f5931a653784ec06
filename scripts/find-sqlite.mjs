// The two SQLite drivers that `streamdb/sqlite` is tested on.
import { execFileSync, execSync, spawnSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { cachedInstall } from './cache.mjs'
import { cacheDir, isProgram, placesOnPath, root } from './paths.mjs'

/** With optimisation, SQLite takes minutes to compile. */
const QUICK_COMPILE = { CFLAGS: '-O0', CXXFLAGS: '-O0', JOBS: 'max', npm_config_build_from_source: 'true' }

const runs = (node, code) => spawnSync(node, ['-e', code], { cwd: root }).status === 0

/** Returns the folder of better-sqlite3, compiled for this Node. */
export function findBetterSqlite() {
  const env = { ...process.env, ...QUICK_COMPILE }
  const compile = (cwd) =>
    execSync('npm rebuild better-sqlite3 --ignore-scripts=false', { cwd, env, stdio: 'pipe' })
  const home = cachedInstall(`sqlite-${process.versions.modules}`, join(root, 'test/sqlite/driver'), compile)
  return join(home, 'node_modules/better-sqlite3')
}

export const loadBetterSqlite = () => createRequire(import.meta.url)(findBetterSqlite())

/** Returns a Node that has `node:sqlite`: NODE_SQLITE_PATH, this one, or conda-forge's, installed into .cache/. */
export function findNodeSqlite() {
  const prefix = join(cacheDir, 'node-22')
  const installed = join(prefix, 'bin/node')
  const candidates = [process.env.NODE_SQLITE_PATH ?? [], process.execPath, installed].flat()
  const found = candidates.find((node) => existsSync(node) && runs(node, "require('node:sqlite')"))
  if (found) return found
  const micromamba = placesOnPath('micromamba').find(isProgram)
  if (!micromamba) {
    throw new Error(
      'node:sqlite needs Node 22.13 or later. Set NODE_SQLITE_PATH to one, or install micromamba.',
    )
  }
  execFileSync(micromamba, ['create', '-qy', '-p', prefix, '-c', 'conda-forge', 'nodejs=22'], {
    stdio: 'inherit',
  })
  return installed
}

/** What a demo loads: Node's own driver where it has one. */
export function findSqliteDriver() {
  if (runs(process.execPath, "require('node:sqlite')")) return 'node:sqlite'
  console.log('This Node has no SQLite, so the first start compiles better-sqlite3…')
  return findBetterSqlite()
}
