import { mkdtempSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { run, unpackedPackages } from './apt.mjs'
import { freePort } from './nginx.mjs'
import { isProgram, placesOnPath } from './paths.mjs'
import { startProgram } from './server-program.mjs'

/** Returns the path of Caddy: CADDY_PATH, an installed one, or the distribution's package unpacked into .cache/. */
export function findCaddy() {
  const chosen = process.env.CADDY_PATH
  if (chosen && !isProgram(chosen)) throw new Error(`CADDY_PATH is ${chosen}, which is not a program.`)
  return chosen || (placesOnPath('caddy').find(isProgram) ?? unpackFromApt())
}

function unpackFromApt() {
  const folder = unpackedPackages({
    name: 'Caddy',
    packages: ['caddy'],
    remedy: 'Install it (`apt-get install caddy`, `brew install caddy`), or set CADDY_PATH to its program.',
    finish: (dir) => run(join(dir, 'usr/bin/caddy'), ['version']),
  })
  return join(folder, 'usr/bin/caddy')
}

/** Runs Caddy on a free loopback port, with these directives as its one site. Gives `{ url, stop }`. */
export async function startCaddy(directives) {
  const program = findCaddy()
  const url = `http://127.0.0.1:${await freePort()}`
  const dir = mkdtempSync(join(tmpdir(), 'streamdb-caddy-'))
  const options = '{\nadmin off\nauto_https off\n}'
  writeFileSync(join(dir, 'Caddyfile'), `${options}\n${url} {\nbind 127.0.0.1\n${directives}\n}\n`)
  const { running, log, kill } = await startProgram(program, ['run', '--config', 'Caddyfile'], {
    dir,
    env: { ...process.env, XDG_CONFIG_HOME: dir, XDG_DATA_HOME: dir },
    isReady: (said) => said.includes('serving initial configuration'),
  })
  if (!running) throw new Error(`Caddy did not start.\n${log}`)
  // On a gentler signal it would wait for every live read to end.
  return { url, stop: () => kill('SIGKILL') }
}
