/** The IPC channels between the main process and a window. */
export const CHANNELS = {
  suspend: 'host:suspend',
  resume: 'host:resume',
  closing: 'host:closing',
  closed: 'window:closed',
  openWindow: 'window:open',
} as const

/** All that a page can ask of Electron. The preload script exposes it as `window.host`. */
export interface Host {
  onSuspend(listener: () => void): void
  onResume(listener: () => void): void
  /** The window stays open until `finish` settles. */
  onClosing(finish: () => Promise<void>): void
  openWindow(): void
}

declare global {
  interface Window {
    host: Host
  }
  /** Set by the build, so that the page and its CSP name the same server. */
  const STREAM_URL: string
}
