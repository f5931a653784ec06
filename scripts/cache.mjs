import { execSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { cacheDir } from './paths.mjs'

/** Returns .cache/<name>, which `fill(dir)` makes on first use. It appears whole or not at all. */
export function cachedFolder(name, fill) {
  const folder = join(cacheDir, name)
  if (existsSync(folder)) return folder
  mkdirSync(cacheDir, { recursive: true })
  const staging = mkdtempSync(`${folder}-`)
  try {
    fill(staging)
    renameSync(staging, folder)
  } catch (error) {
    // Another test worker may have finished first.
    if (!existsSync(folder)) throw error
  } finally {
    rmSync(staging, { recursive: true, force: true })
  }
  return folder
}

/** Returns a folder in .cache/ with the packages of the lockfile in `source`. `build(dir)` runs after the install. */
export function cachedInstall(name, source, build = () => {}) {
  const lock = createHash('sha256').update(readFileSync(join(source, 'package-lock.json')))
  return cachedFolder(`${name}-${lock.digest('hex').slice(0, 12)}`, (dir) => {
    cpSync(source, dir, { recursive: true })
    execSync('npm ci --ignore-scripts --no-audit --no-fund', { cwd: dir, stdio: 'pipe' })
    build(dir)
  })
}
