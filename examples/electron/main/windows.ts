import { join } from 'node:path'
import { app, BrowserWindow } from 'electron'
import { CHANNELS } from '../bridge'
import { ORIGIN } from './origin'

/** A page that has hung or crashed must not keep the app from quitting. */
const CLOSE_DEADLINE_MS = 10_000

/** Every window has the same session and origin, so they share one store and one connection. */
export function openWindow(): void {
  const window = new BrowserWindow({
    width: 520,
    height: 640,
    webPreferences: {
      preload: join(app.getAppPath(), 'preload.cjs'),
      contextIsolation: true,
      sandbox: true,
      nodeIntegration: false,
    },
  })
  window.webContents.setWindowOpenHandler(() => ({ action: 'deny' }))
  window.webContents.on('will-navigate', (event) => event.preventDefault())
  window.webContents.ipc.on(CHANNELS.openWindow, openWindow)
  window.on('close', (event) => {
    event.preventDefault()
    void closeWindow(window)
  })
  void window.loadURL(`${ORIGIN}/index.html`)
}

/** Lets the page finish `db.close()`, then closes its window. */
export async function closeWindow(window: BrowserWindow): Promise<void> {
  let deadline: NodeJS.Timeout | undefined
  await new Promise((resolve) => {
    deadline = setTimeout(resolve, CLOSE_DEADLINE_MS)
    window.webContents.ipc.once(CHANNELS.closed, resolve)
    window.webContents.send(CHANNELS.closing)
  })
  clearTimeout(deadline)
  if (!window.isDestroyed()) window.destroy() // Unlike `close()`, this emits no second `close` event.
}
