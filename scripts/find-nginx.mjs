import { execFileSync } from 'node:child_process'
import { mkdirSync, readdirSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { cachedFolder } from './cache.mjs'
import { isProgram, placesOnPath } from './paths.mjs'

const USUAL_PLACES = [
  '/usr/sbin/nginx',
  '/usr/local/sbin/nginx',
  '/usr/local/bin/nginx',
  '/opt/homebrew/bin/nginx',
]
const REMEDY =
  'Install it (`apt-get install nginx-light`, `brew install nginx`), or set NGINX_PATH to its program.'

/**
 * Returns the path of nginx: NGINX_PATH, an installed one, or the distribution's package unpacked
 * into .cache/, which needs no root. NGINX_PATH=download picks the last.
 */
export function findNginx() {
  const chosen = process.env.NGINX_PATH
  if (chosen === 'download') return unpackFromApt()
  if (chosen && !isProgram(chosen)) throw new Error(`NGINX_PATH is ${chosen}, which is not a program.`)
  return chosen || ([...placesOnPath('nginx'), ...USUAL_PLACES].find(isProgram) ?? unpackFromApt())
}

function unpackFromApt() {
  if (!placesOnPath('apt-get').some(isProgram)) throw new Error(`The tests need nginx. ${REMEDY}`)
  try {
    return join(cachedFolder('nginx-package', unpackInto), 'usr/sbin/nginx')
  } catch (cause) {
    throw new Error(`The tests need nginx, and apt-get could not supply it. ${REMEDY}\n${cause.message}`, {
      cause,
    })
  }
}

function unpackInto(dir) {
  const run = (program, ...args) => execFileSync(program, args, { cwd: dir, stdio: 'pipe', timeout: 300_000 })
  // Older releases keep the program in nginx-light, newer ones in nginx.
  const download = ['download', 'nginx', 'nginx-light']
  try {
    run('apt-get', ...download)
  } catch {
    // The system's package lists are missing or stale. Only root may refresh those, so fetch our own.
    const lists = join(dir, 'lists')
    mkdirSync(join(lists, 'partial'), { recursive: true })
    const ownLists = ['-o', `Dir::State::Lists=${lists}`, '-o', `Dir::Cache=${lists}`]
    run('apt-get', ...ownLists, 'update')
    run('apt-get', ...ownLists, ...download)
    rmSync(lists, { recursive: true })
  }
  for (const file of readdirSync(dir)) if (file.endsWith('.deb')) run('dpkg', '-x', file, '.')
  run(join(dir, 'usr/sbin/nginx'), '-v')
}
