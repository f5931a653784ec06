import { EventEmitter } from 'node:events'
import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { serve } from '../support'

/**
 * Runs the built main script against a stand-in for the `electron` module that follows Electron's docs.
 * Its windows are Chromium pages that run the built preload script, and its scheme is served over HTTP.
 */
export async function runElectronApp(appDir, browser, { hasLock = true } = {}) {
  const windows = []
  const run = { windows, schemes: [], cspViolations: [], hasQuit: false, powerMonitor: new EventEmitter() }
  let handleScheme
  const site = await serve(async (request, response) => {
    const reply = await handleScheme(new Request(`app://checklist${request.url}`))
    response.writeHead(reply.status, Object.fromEntries(reply.headers)).end(await reply.text())
  })

  /** Emits a cancellable event, and tells whether it went through. */
  function allowed(emitter, name) {
    let prevented = false
    emitter.emit(name, { preventDefault: () => (prevented = true) })
    return !prevented
  }

  const app = Object.assign(new EventEmitter(), {
    requestSingleInstanceLock: () => hasLock,
    getAppPath: () => appDir,
    whenReady: async () => {},
    quit() {
      if (!allowed(app, 'before-quit')) return
      for (const window of [...windows]) window.close()
      run.hasQuit = windows.length === 0
    },
  })

  class BrowserWindow extends EventEmitter {
    static getAllWindows = () => [...windows]

    webContents = Object.assign(new EventEmitter(), {
      ipc: new EventEmitter(),
      setWindowOpenHandler() {},
      send: (channel) => void this.page.evaluate((type) => dispatchEvent(new Event(type)), channel),
    })

    constructor({ webPreferences }) {
      super()
      this.webPreferences = webPreferences
      windows.push(this)
    }

    async loadURL(url) {
      const page = await browser.newPage()
      await page.exposeFunction('toMain', (channel) => void this.webContents.ipc.emit(channel))
      await page.exposeFunction('reportViolation', (text) => void run.cspViolations.push(text))
      const preload = readFileSync(this.webPreferences.preload, 'utf8')
      await page.addInitScript(`((require) => { ${preload} })((${preparePage})())`)
      await page.goto(site.url + new URL(url).pathname)
      Object.assign(this, { url, page })
    }

    isDestroyed = () => !windows.includes(this)

    close() {
      if (allowed(this, 'close')) this.destroy()
    }

    destroy() {
      windows.splice(windows.indexOf(this), 1)
      this.gone = this.page.close()
      if (windows.length === 0) app.emit('window-all-closed')
    }
  }

  const protocol = {
    registerSchemesAsPrivileged: (schemes) => run.schemes.push(...schemes),
    handle: (_scheme, handler) => (handleScheme = handler),
  }
  const electron = { app, BrowserWindow, protocol, powerMonitor: run.powerMonitor }
  const nodeRequire = createRequire(import.meta.url)
  const { main } = JSON.parse(readFileSync(join(appDir, 'package.json'), 'utf8'))
  new Function('require', readFileSync(join(appDir, main), 'utf8'))((name) =>
    name === 'electron' ? electron : nodeRequire(name),
  )
  return Object.assign(run, { app, site })
}

/** Runs in the page, and returns the `require` of a sandboxed preload script. */
function preparePage() {
  addEventListener('securitypolicyviolation', (event) => window.reportViolation(event.violatedDirective))
  const electron = {
    contextBridge: { exposeInMainWorld: (name, api) => (window[name] = api) },
    ipcRenderer: { on: (channel, listener) => addEventListener(channel, listener), send: window.toMain },
  }
  return (name) => {
    if (name !== 'electron') throw new Error(`A sandboxed preload script cannot load ${name}.`)
    return electron
  }
}
