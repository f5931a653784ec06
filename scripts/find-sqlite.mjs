// The two SQLite drivers that `streamdb/sqlite` is tested on.
import { execFileSync, spawnSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { cacheDir, isProgram, placesOnPath, root } from './paths.mjs'

/** With optimisation, SQLite takes minutes to compile. */
export const QUICK_COMPILE = { CFLAGS: '-O0', CXXFLAGS: '-O0', JOBS: 'max' }

const runs = (node, code) => spawnSync(node, ['-e', code], { cwd: root }).status === 0

/** Returns a Node that can load better-sqlite3. `npm ci --ignore-scripts` leaves its native part unbuilt. */
export function findBetterSqlite() {
  if (runs(process.execPath, "new (require('better-sqlite3'))(':memory:')")) return process.execPath
  const env = { ...process.env, ...QUICK_COMPILE, npm_config_build_from_source: 'true' }
  const options = { cwd: root, env, stdio: 'inherit', shell: process.platform === 'win32' }
  execFileSync('npm', ['rebuild', 'better-sqlite3', '--ignore-scripts=false'], options)
  return process.execPath
}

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
