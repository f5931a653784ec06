import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs'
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
