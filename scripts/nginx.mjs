// Usage: node scripts/nginx.mjs <balancing|buffering|collapsing|tls> <origin URL>
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { findNginx } from './find-nginx.mjs'
import { startProgram } from './server-program.mjs'

const CONFIGURATIONS = ['balancing', 'buffering', 'collapsing', 'tls']
const PORT_TRIES = 3

/** One process that keeps all its files in its own folder, so that any user can run it. */
const mainConfiguration = (site) => `
daemon off;
master_process off;
pid nginx.pid;
error_log stderr warn;
events { worker_connections 1000; }
http {
  access_log off;
  ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${kind};`).join(' ')}
  ${site}
}`

export async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1')
  await once(probe, 'listening')
  const { port } = probe.address()
  await once(probe.close(), 'close')
  return port
}

function makeCertificate(dir) {
  const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:prime256v1', '-nodes', '-keyout', 'key.pem']
  const certificate = ['-x509', '-subj', '/CN=127.0.0.1', '-days', '1', '-out', 'certificate.pem']
  execFileSync('openssl', ['req', ...key, ...certificate], { cwd: dir, stdio: 'pipe' })
}

/**
 * Runs nginx on a free loopback port, with `nginx/<name>.conf`, in front of `origin`. Gives `{ url, stop }`.
 * `tls` has a self-signed certificate, and speaks HTTP/2 unless `http2` is false. `balancing` takes a list of origins.
 */
export async function startNginx(name, origin, { http2 = true, triesLeft = PORT_TRIES } = {}) {
  if (!CONFIGURATIONS.includes(name)) throw new Error(`Choose ${CONFIGURATIONS.join(' or ')}.`)
  const origins = [origin].flat()
  if (!origins.every((url) => URL.canParse(url)))
    throw new Error("Give the stream server's URL, such as http://127.0.0.1:4437.")
  const program = findNginx()
  const address = `127.0.0.1:${await freePort()}`
  const site = readFileSync(join(import.meta.dirname, 'nginx', `${name}.conf`), 'utf8')
    .replace('{{listen}}', address)
    .replace('{{http2}}', http2 ? 'http2' : '')
    .replace('{{origin}}', new URL(origins[0]).origin)
    .replace('{{servers}}', origins.map((url) => `server ${new URL(url).host} max_fails=0;`).join(' '))
  const dir = mkdtempSync(join(tmpdir(), 'streamdb-nginx-'))
  if (name === 'tls') makeCertificate(dir)
  writeFileSync(join(dir, 'nginx.conf'), mainConfiguration(site))

  const { running, log, kill } = await startProgram(
    program,
    ['-p', dir, '-c', 'nginx.conf', '-e', 'stderr'],
    {
      dir,
      // nginx writes this file once it is listening.
      isReady: () => existsSync(join(dir, 'nginx.pid')),
    },
  )
  if (!running) {
    if (log.includes('in use') && triesLeft > 1)
      return startNginx(name, origin, { http2, triesLeft: triesLeft - 1 })
    throw new Error(`nginx did not start.\n${log}`)
  }
  return { url: `${name === 'tls' ? 'https' : 'http'}://${address}`, stop: () => kill() }
}

if (process.argv[1] === import.meta.filename) {
  try {
    const { url, stop } = await startNginx(process.argv[2], process.argv[3])
    console.log(`nginx is at ${url}. Stop it with Ctrl-C.`)
    for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, stop)
  } catch (error) {
    console.error(error.message)
    process.exitCode = 1
  }
}
