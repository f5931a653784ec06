import { json } from 'node:stream/consumers'
import { findWebKit } from '../../../scripts/find-webkit.mjs'
import { onCleanup } from '../../support/cleanup.mjs'
import { sendRequest, serve } from '../../support/http.mjs'
import { tempDir } from '../../support/temp-dir.mjs'
import { startProgram } from './program.mjs'

/** Starts a screen, and returns how to run WebKit on it, with all its files in `home`. */
async function prepare(home) {
  const { env, cwd, xvfb, ...programs } = findWebKit()
  const screen = startProgram(xvfb, ['-displayfd', '1', '-nolisten', 'tcp', '-noreset'], { env, cwd })
  // Unlike SIGKILL, this lets it remove its socket.
  onCleanup(() => screen.kill('SIGTERM'))
  const display = await screen.started(() => /^(\d+)\n/.exec(screen.stdout)?.[1])
  const settings = {
    DISPLAY: `:${display}`,
    GDK_BACKEND: 'x11',
    HOME: home,
    XDG_CACHE_HOME: `${home}/cache`,
    XDG_CONFIG_HOME: `${home}/config`,
    XDG_DATA_HOME: `${home}/data`,
    WEBKIT_DISABLE_COMPOSITING_MODE: '1',
    WEBKIT_DISABLE_DMABUF_RENDERER: '1',
    // MiniBrowser has no traffic of its own. These keep it from the desktop's services and its proxy.
    DBUS_SESSION_BUS_ADDRESS: 'disabled:',
    DBUS_SYSTEM_BUS_ADDRESS: 'disabled:',
    GIO_USE_NETWORK_MONITOR: 'base',
    GIO_USE_PROXY_RESOLVER: 'dummy',
    GSETTINGS_BACKEND: 'memory',
    NO_AT_BRIDGE: '1',
  }
  return { ...programs, options: { cwd, env: { ...env, ...settings } } }
}

/** WebKitWebDriver cannot pick a port by itself. */
async function freePort() {
  const { port, stop } = await serve(() => {})
  await stop()
  return port
}

/** WebKitGTK under its driver. Such a session is private: its windows share a store that is kept in memory. */
export async function launchWebKit() {
  const { driver, browser, options } = await prepare(tempDir())
  const port = await freePort()
  const program = startProgram(driver, [`--port=${port}`, '--host=127.0.0.1'], options)
  async function call(method, path, body) {
    const text = body && JSON.stringify(body)
    const response = await sendRequest(`http://127.0.0.1:${port}${path}`, { method, body: text })
    const { value } = await json(response)
    if (response.statusCode !== 200) throw new Error(`${path}: ${JSON.stringify(value)}\n${program.stderr}`)
    return value
  }
  await program.started(() => call('GET', '/status'))
  const { sessionId } = await call('POST', '/session', {
    capabilities: {
      alwaysMatch: {
        pageLoadStrategy: 'none',
        'webkitgtk:browserOptions': { binary: browser, args: ['--automation'] },
      },
    },
  })
  const send = (method, path, body) => call(method, `/session/${sessionId}${path}`, body)
  const home = await send('GET', '/window')
  const select = (handle) => send('POST', '/window', { handle })

  return {
    async open(url) {
      await select(home)
      const { handle } = await send('POST', '/window/new', { type: 'window' })
      const inWindow = (...command) => select(handle).then(() => send(...command))
      await inWindow('POST', '/url', { url })
      return {
        hide: () => inWindow('POST', '/window/minimize', {}),
        show: () => inWindow('POST', '/window/rect', { width: 800, height: 600 }),
        close: () => inWindow('DELETE', '/window'),
      }
    },
  }
}

/** WebKitGTK with a profile on disk, which rules out the driver. So it has one window, which closes by a kill. */
export async function launchWebKitOnDisk(home = tempDir()) {
  const { browser, options } = await prepare(home)
  let program
  return {
    async open(url) {
      program = startProgram(browser, [url], options)
      return { close: () => program.kill() }
    },
    async relaunch() {
      await program.kill()
      return this
    },
  }
}
