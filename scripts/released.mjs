// The released version, taken from this repository's history, for the tests and benchmarks that run beside it.
import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import { cachedFolder } from './cache.mjs'
import { root } from './paths.mjs'

export const RELEASED_COMMIT = '904fa1c'

/** A path in a released commit's tree. It lies inside the checkout, so its imports find our `node_modules`. */
export function released(path = '.', commit = RELEASED_COMMIT) {
  const folder = cachedFolder(`released-${commit}`, (dir) => {
    const parts = ['src', 'react', 'examples', 'tsconfig.json']
    let archive
    try {
      archive = execFileSync('git', ['archive', commit, ...parts], { cwd: root, maxBuffer: 2 ** 26 })
    } catch (cause) {
      const message = `This needs the commit ${commit}. In a shallow clone, run git fetch --unshallow.`
      throw new Error(message, { cause })
    }
    execFileSync('tar', ['-x', '-C', dir], { input: archive })
  })
  return join(folder, path)
}
