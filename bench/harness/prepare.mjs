import { execSync } from 'node:child_process'
import { copyFileSync, existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { BENCH, ROOT, SQLITE } from './paths.mjs'

// Standard output carries the report alone.
const stdio = ['ignore', process.stderr, process.stderr]

export function install(folder) {
  const wanted = join(folder, 'package-lock.json')
  const installed = join(folder, 'node_modules', '.installed-lock.json')
  if (existsSync(installed) && readFileSync(installed).equals(readFileSync(wanted))) return
  execSync('npm ci --ignore-scripts', { cwd: folder, stdio })
  copyFileSync(wanted, installed)
}

export const installPeers = () => [BENCH, SQLITE].forEach(install)

export function buildLibrary() {
  execSync('npm run build:js', { cwd: ROOT, stdio })
}
