import { execSync } from 'node:child_process'
import { copyFileSync, existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { register } from 'tsx/esm/api'
import { findSqliteDriver } from '../../scripts/find-sqlite.mjs'

// Next.js is large, so it is installed here on the first start, and not with the library.
const wanted = join(import.meta.dirname, 'package-lock.json')
const installed = join(import.meta.dirname, 'node_modules/.installed-lock.json')
if (!existsSync(installed) || !readFileSync(installed).equals(readFileSync(wanted))) {
  console.log('Installing Next.js…')
  execSync('npm ci --include=dev --ignore-scripts --no-audit --no-fund', { cwd: import.meta.dirname })
  copyFileSync(wanted, installed)
}

process.env.SQLITE_DRIVER ??= findSqliteDriver()
register({ tsconfig: false }) // Lets Node load TypeScript.
await import('./launch/main.ts')
