import { join } from 'node:path'
import { run, unpackedPackages } from './apt.mjs'
import { isProgram, placesOnPath } from './paths.mjs'

const USUAL_PLACES = [
  '/usr/sbin/nginx',
  '/usr/local/sbin/nginx',
  '/usr/local/bin/nginx',
  '/opt/homebrew/bin/nginx',
]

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
  const folder = unpackedPackages({
    name: 'nginx',
    // Older releases keep the program in nginx-light, newer ones in nginx.
    packages: ['nginx', 'nginx-light'],
    remedy:
      'Install it (`apt-get install nginx-light`, `brew install nginx`), or set NGINX_PATH to its program.',
    finish: (dir) => run(join(dir, 'usr/sbin/nginx'), ['-v']),
  })
  return join(folder, 'usr/sbin/nginx')
}
