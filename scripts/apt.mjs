import { execFileSync } from 'node:child_process'
import { mkdirSync, readdirSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { cachedFolder } from './cache.mjs'
import { isProgram, placesOnPath } from './paths.mjs'

export const run = (program, args, env) =>
  execFileSync(program, args, { env: { ...process.env, ...env }, stdio: 'pipe', timeout: 600_000 })

/**
 * Returns a folder in .cache/ with the distribution's `packages`, and those of their dependencies that
 * this machine lacks. It needs no root and changes nothing else. `finish(folder)` throws if they do not work.
 */
export function unpackedPackages({ name, packages, remedy, finish }) {
  if (!placesOnPath('apt-get').some(isProgram)) throw new Error(`The tests need ${name}. ${remedy}`)
  try {
    return cachedFolder(`${packages[0]}-package`, (folder) => {
      unpack(packages, folder)
      finish(folder)
    })
  } catch (cause) {
    const message = `The tests need ${name}, and apt-get could not supply it. ${remedy}\n${cause.message}`
    throw new Error(message, { cause })
  }
}

function unpack(packages, folder) {
  // The system's package lists may be missing or stale, and only root may refresh those.
  const apt = join(folder, 'apt')
  const [lists, archives] = [join(apt, 'lists'), join(apt, 'archives')]
  for (const dir of [lists, archives]) mkdirSync(join(dir, 'partial'), { recursive: true })
  const settings = [
    `Dir::State::Lists=${lists}`,
    `Dir::Cache=${apt}`,
    'Debug::NoLocking=1',
    'Acquire::Retries=3',
  ].flatMap((setting) => ['-o', setting])
  const download = ['install', '--download-only', '--reinstall', '--no-install-recommends', '--yes']
  run('apt-get', [...settings, 'update'])
  run('apt-get', [...settings, ...download, ...packages])
  for (const file of readdirSync(archives)) {
    if (file.endsWith('.deb')) run('dpkg', ['--extract', join(archives, file), folder])
  }
  rmSync(apt, { recursive: true })
}
