// Postgres and PgBouncer for the tests and the benchmark, each on a free loopback port with a folder of its own.
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { chmodSync, chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { run, unpackedPackages } from './apt.mjs'
import { freePort } from './nginx.mjs'
import { isProgram, placesOnPath } from './paths.mjs'
import { startProgram } from './server-program.mjs'

/** Neither program will run as root. */
const NOBODY = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : undefined

const foldersIn = (dir) => (existsSync(dir) ? readdirSync(dir).map((name) => join(dir, name)) : [])

const debianBin = (prefix) =>
  foldersIn(join(prefix, 'usr/lib/postgresql'))
    .map((version) => join(version, 'bin'))
    .findLast((bin) => isProgram(join(bin, 'initdb')))

const librariesOf = (prefix) => ({ LD_LIBRARY_PATH: foldersIn(join(prefix, 'usr/lib')).join(':') })

/** Gives `{ bin, env }`: POSTGRES_BIN, an installed Postgres, or the distribution's package unpacked into .cache/. */
export function findPostgres() {
  const onPath = placesOnPath('initdb').find(isProgram)
  const bin = process.env.POSTGRES_BIN ?? debianBin('/') ?? (onPath && dirname(onPath))
  if (bin) return { bin }
  const prefix = unpackedPackages({
    name: 'Postgres',
    packages: ['postgresql'],
    remedy:
      'Install it (`apt-get install postgresql`, `brew install postgresql`), or set POSTGRES_BIN to its folder.',
    finish(dir) {
      chmodSync(dir, 0o755)
      run(join(debianBin(dir), 'postgres'), ['--version'], librariesOf(dir))
    },
  })
  return { bin: debianBin(prefix), env: librariesOf(prefix) }
}

/** Gives `{ program, env }`, as `findPostgres` finds its own. */
export function findPgBouncer() {
  const program = [...placesOnPath('pgbouncer'), '/usr/sbin/pgbouncer'].find(isProgram)
  if (program) return { program }
  const prefix = unpackedPackages({
    name: 'PgBouncer',
    packages: ['pgbouncer'],
    remedy: 'Install it (`apt-get install pgbouncer`, `brew install pgbouncer`).',
    finish: (dir) => run(join(dir, 'usr/sbin/pgbouncer'), ['--version'], librariesOf(dir)),
  })
  return { program: join(prefix, 'usr/sbin/pgbouncer'), env: librariesOf(prefix) }
}

/**
 * Makes a cluster in a new folder under `parent`, and starts it. `settings` are those of postgresql.conf.
 * `crash()` ends it as a power cut would, `start()` brings it back, and `remove()` ends it for good.
 */
export async function startPostgres({ parent = tmpdir(), settings = {} } = {}) {
  const { bin, env } = findPostgres()
  const dir = mkdtempSync(join(parent, 'streamdb-postgres-'))
  if (NOBODY) chownSync(dir, NOBODY.uid, NOBODY.gid)
  const options = { ...NOBODY, cwd: tmpdir(), env: { ...process.env, LC_ALL: 'C', ...env } }
  const init = [
    '-D',
    dir,
    '-U',
    'postgres',
    '--auth=trust',
    '--encoding=UTF8',
    '--no-sync',
    '--wal-segsize=1',
  ]
  execFileSync(join(bin, 'initdb'), init, { ...options, stdio: 'pipe' })
  const port = await freePort()
  const all = { port, listen_addresses: '127.0.0.1', unix_socket_directories: '', ...settings }
  const args = ['-D', dir, ...Object.entries(all).flatMap(([name, value]) => ['-c', `${name}=${value}`])]
  let child
  const isRunning = () => !!child && child.exitCode === null && child.signalCode === null

  async function start() {
    if (isRunning()) return
    child = spawn(join(bin, 'postgres'), args, { ...options, stdio: ['ignore', 'ignore', 'pipe'] })
    let log = ''
    child.stderr.on('data', (text) => (log = log.slice(-10_000) + text))
    while (!log.includes('ready to accept connections')) {
      if (!isRunning()) throw new Error(`Postgres did not start.\n${log}`)
      await sleep(20)
    }
  }

  async function crash() {
    if (!isRunning()) return
    const exited = once(child, 'exit')
    child.kill('SIGQUIT')
    await exited
  }

  async function remove() {
    await crash()
    rmSync(dir, { recursive: true, force: true })
  }

  await start()
  return { port, url: `postgres://postgres@127.0.0.1:${port}/postgres`, start, crash, remove }
}

/** Runs PgBouncer in transaction mode in front of the Postgres on this port. Gives `{ port, stop }`. */
export async function startPgBouncer(postgresPort) {
  const { program, env } = findPgBouncer()
  const port = await freePort()
  const dir = mkdtempSync(join(tmpdir(), 'streamdb-pgbouncer-'))
  chmodSync(dir, 0o755)
  const settings = [
    '[databases]',
    `* = host=127.0.0.1 port=${postgresPort} user=postgres`,
    '[pgbouncer]',
    ...['listen_addr = 127.0.0.1', `listen_port = ${port}`, 'unix_socket_dir =', 'auth_type = any'],
    ...['pool_mode = transaction', 'default_pool_size = 3', 'log_connections = 0', 'log_disconnections = 0'],
  ]
  writeFileSync(join(dir, 'pgbouncer.ini'), `${settings.join('\n')}\n`)
  const { running, log, kill } = await startProgram(
    program,
    [...(NOBODY ? ['-u', 'nobody'] : []), 'pgbouncer.ini'],
    {
      dir,
      env: { ...process.env, ...env },
      isReady: (said) => said.includes('process up'),
    },
  )
  if (!running) throw new Error(`PgBouncer did not start.\n${log}`)
  return { port, stop: () => kill('SIGKILL') }
}
