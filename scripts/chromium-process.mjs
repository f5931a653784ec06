import { spawn, spawnSync } from 'node:child_process'
import { findChromium } from './find-chromium.mjs'

const FLAGS = [
  '--headless',
  '--remote-debugging-pipe',
  '--window-size=1280,900',
  '--no-first-run',
  '--no-default-browser-check',
  '--no-proxy-server',
  '--disable-gpu',
  '--disable-quic',
  '--disable-sync',
  // Each window would otherwise load two pages for its address bar.
  '--disable-features=WebUIOmniboxPopup,WebUIOmniboxAimPopup,WebUIOmniboxFullPopup,InitialWebUI,WebUIReloadButton,PreloadTopChromeWebUI',
  '--disable-extensions',
  '--disable-breakpad',
  '--disable-dev-shm-usage',
  '--disable-background-networking',
  '--disable-component-update',
  '--password-store=basic',
  '--use-mock-keychain',
  // The headless shell has no back/forward cache without these.
  '--enable-features=BackForwardCache',
  '--enable-bfcache',
  // Only loopback resolves. Names under .test give a page that is not a secure context.
  '--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost',
]

/**
 * Starts Chromium, with a transport for Playwright. Playwright's own launcher will not do: it turns off
 * the back/forward cache, pins every page to visible, and hides the process id. `rewrite` may change each
 * command that Playwright sends.
 */
export function spawnChromium(profileDir, args, rewrite) {
  const { path, env } = findChromium()
  // The sandbox cannot start as root, nor from a binary that no distribution has installed.
  const sandbox = process.getuid?.() === 0 || 'LD_LIBRARY_PATH' in env ? ['--no-sandbox'] : []
  const child = spawn(path, [...FLAGS, ...sandbox, `--user-data-dir=${profileDir}`, ...args, 'about:blank'], {
    env: { ...process.env, ...env },
    stdio: ['ignore', 'ignore', 'pipe', 'pipe', 'pipe'],
    // A process group of its own, so that one signal reaches the renderers and the storage process too.
    detached: process.platform !== 'win32',
  })
  let log = ''
  let running = true
  child.stderr.on('data', (chunk) => (log = (log + chunk).slice(-4000)))
  child.on('error', (error) => (log += error.message))
  const exited = new Promise((resolve) => child.on('exit', resolve).on('error', resolve)).then(() => {
    running = false
  })

  async function kill() {
    if (!running) return
    if (process.platform === 'win32') spawnSync('taskkill', ['/pid', String(child.pid), '/t', '/f'])
    else if (child.pid) process.kill(-child.pid, 'SIGKILL')
    await exited
  }
  return { path, pid: child.pid, transport: pipeTransport(child, rewrite), log: () => log, exited, kill }
}

function pipeTransport({ stdio: [, , , toBrowser, fromBrowser] }, rewrite) {
  const transport = {
    send: (command) => void toBrowser.write(`${JSON.stringify(rewrite(command))}\0`),
    close: () => toBrowser.end(),
  }
  let rest = ''
  fromBrowser.setEncoding('utf8').on('data', (chunk) => {
    const messages = chunk.split('\0')
    messages[0] = rest + messages[0]
    rest = messages.pop()
    // Playwright expects each message in a task of its own.
    for (const message of messages) setImmediate(() => transport.onmessage?.(JSON.parse(message)))
  })
  fromBrowser.on('close', () => setImmediate(() => transport.onclose?.()))
  // A killed browser breaks both pipes, which `close` above reports.
  for (const pipe of [toBrowser, fromBrowser]) pipe.on('error', () => {})
  return transport
}
