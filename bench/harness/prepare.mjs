import { execSync } from 'node:child_process'
import { copyFileSync, existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { BENCH, ROOT } from './paths.mjs'

// Standard output carries the report alone.
const stdio = ['ignore', process.stderr, process.stderr]

export function installPeers() {
  const wanted = join(BENCH, 'package-lock.json')
  const installed = join(BENCH, 'node_modules', '.installed-lock.json')
  if (existsSync(installed) && readFileSync(installed).equals(readFileSync(wanted))) return
  execSync('npm ci --ignore-scripts', { cwd: BENCH, stdio })
  copyFileSync(wanted, installed)
}

export function buildLibrary() {
  execSync('npm run build', { cwd: ROOT, stdio })
}
