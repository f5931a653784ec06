import { contextBridge, ipcRenderer } from 'electron'
import { CHANNELS } from '../bridge'
import type { Host } from '../bridge'

// Listeners are wrapped, so that the page never gets hold of an IPC event and its sender.
const host: Host = {
  onSuspend: (listener) => void ipcRenderer.on(CHANNELS.suspend, () => listener()),
  onResume: (listener) => void ipcRenderer.on(CHANNELS.resume, () => listener()),
  onClosing: (finish) =>
    void ipcRenderer.on(CHANNELS.closing, () => {
      void finish().finally(() => ipcRenderer.send(CHANNELS.closed))
    }),
  openWindow: () => ipcRenderer.send(CHANNELS.openWindow),
}

contextBridge.exposeInMainWorld('host', host)
