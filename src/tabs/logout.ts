import { ignore } from '../support/async'
import type { Host } from '../support/host'

// A channel of its own, because it stays open while a page is frozen. The page then hears of a logout
// when it wakes, and does not write the store back. Nothing else is said here, since any message
// evicts a page from the back/forward cache.
const channelName = (store: string): string => `${store}:destroy`

export function announceLogout(host: Host, store: string): void {
  const channel = host.openChannel?.(channelName(store), ignore)
  channel?.post('destroyed')
  channel?.close()
}

/** Returns the undo. */
export function onLogout(host: Host, store: string, listener: () => void): () => void {
  const channel = host.openChannel?.(channelName(store), listener)
  return () => channel?.close()
}
