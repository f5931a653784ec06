import { join } from 'node:path'
import { app, BrowserWindow, powerMonitor, protocol } from 'electron'
import { CHANNELS } from '../bridge'
import { SCHEME, serveRenderer } from './origin'
import { closeWindow, openWindow } from './windows'

// A second process could not open the IndexedDB that this one holds. It asks for a window instead.
if (app.requestSingleInstanceLock()) start()
else app.quit()

function start(): void {
  // `standard` gives the scheme IndexedDB. `secure` gives it Web Locks, which pick the leading window.
  protocol.registerSchemesAsPrivileged([{ scheme: SCHEME, privileges: { standard: true, secure: true } }])

  app.on('before-quit', (event) => {
    const windows = BrowserWindow.getAllWindows()
    if (windows.length === 0) return
    event.preventDefault()
    void Promise.all(windows.map(closeWindow)).then(() => app.quit())
  })
  app.on('window-all-closed', () => app.quit())

  void app.whenReady().then(() => {
    protocol.handle(SCHEME, (request) => serveRenderer(join(app.getAppPath(), 'renderer'), request))
    powerMonitor.on('suspend', () => tellWindows(CHANNELS.suspend))
    powerMonitor.on('resume', () => tellWindows(CHANNELS.resume))
    app.on('second-instance', openWindow)
    openWindow()
  })
}

function tellWindows(channel: string): void {
  for (const window of BrowserWindow.getAllWindows()) window.webContents.send(channel)
}
