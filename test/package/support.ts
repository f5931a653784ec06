import { execFile } from 'node:child_process'
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { cachedInstall } from '../../scripts/cache.mjs'
import { root } from '../../scripts/paths.mjs'
import { tempDir } from '../support'

if (!existsSync(join(root, 'dist')))
  throw new Error('These tests need the built package. Run `npm run build`.')

export const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))

/** Each entry's name, as an app imports it, with its built files. */
export const entries = Object.entries(manifest.exports)
  .filter(([path]) => path !== './package.json')
  .map(([path, files]) => ({
    name: `streamdb${path.slice(1)}`,
    types: join(root, files.types),
    code: join(root, files.default),
  }))

/** Runs a program as from a user's own shell, and resolves to its output. */
export async function run(cwd, program, args, extra = {}) {
  const fromTestRun =
    /^(NODE_ENV|VITEST|GIT_(DIR|WORK_TREE|INDEX_FILE)|npm_(package|lifecycle|config_local_prefix))/
  const env = {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !fromTestRun.test(name))),
    ...extra,
  }
  try {
    return (await promisify(execFile)(program, args, { cwd, env, maxBuffer: 2 ** 26 })).stdout
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`, { cause: error })
  }
}

export const runNode = (cwd, script, extra?) =>
  run(cwd, process.execPath, ['--input-type=module', '-e', script], extra)

/** A folder inside the checkout that has Jest, pnpm and workerd installed. */
export const tools = () => cachedInstall('tools', join(import.meta.dirname, 'tools'))

/** Packs dist/ as it stands, or another package's folder, and resolves to the tarball's path. */
export async function pack(folder = root) {
  const dir = tempDir()
  const [{ filename }] = JSON.parse(
    await run(folder, 'npm', ['pack', '--json', '--ignore-scripts', '--pack-destination', dir]),
  )
  return join(dir, filename)
}
