// Bun, Deno and workerd, on which the handler is tested.
import { execSync } from 'node:child_process'
import { join } from 'node:path'
import { cachedInstall } from './cache.mjs'
import { root } from './paths.mjs'

/** Returns the path of one of them. Each package's install script puts its platform's program in place. */
export function findRuntime(name) {
  const link = (cwd) =>
    execSync('npm rebuild bun deno workerd --ignore-scripts=false', { cwd, stdio: 'pipe' })
  return join(
    cachedInstall('runtimes', join(root, 'test/server/hosts/runtimes'), link),
    'node_modules/.bin',
    name,
  )
}
