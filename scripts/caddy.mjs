import { spawn } from 'node:child_process'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { run, unpackedPackages } from './apt.mjs'
import { freePort } from './nginx.mjs'
import { isProgram, placesOnPath } from './paths.mjs'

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
  const child = spawn(program, ['run', '--config', 'Caddyfile'], {
    cwd: dir,
    env: { ...process.env, XDG_CONFIG_HOME: dir, XDG_DATA_HOME: dir },
    stdio: ['ignore', 'ignore', 'pipe'],
  })
  let log = ''
  let running = true
  child.stderr.on('data', (text) => (log += text))
  child.on('error', (error) => (log += error.message))
  const exited = new Promise((resolve) => child.on('close', resolve)).then(() => {
    running = false
    rmSync(dir, { recursive: true, force: true })
  })
  while (running && !log.includes('serving initial configuration')) await sleep(20)
  if (!running) throw new Error(`Caddy did not start.\n${log}`)
  // On a gentler signal it would wait for every live read to end.
  return { url, stop: () => (child.kill('SIGKILL'), exited) }
}
