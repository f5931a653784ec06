import { ignore } from '../support/async'
import type { Host } from '../support/host'

// A channel of its own, because it stays open while a page is frozen. Nothing else is said here,
// since in Chromium any message evicts a page from the back/forward cache.
const channelName = (store: string): string => `${store}:destroy`

/** Hashed, because the note outlives the store, whose name may name a user. */
function noteKey(store: string): string {
  let hash = 0
  for (const char of store) hash = Math.imul(hash ^ char.charCodeAt(0), 0x01000193)
  return `streamdb:logout:${(hash >>> 0).toString(36)}`
}

/** Returns the time of the store's last logout, or 0. With `time`, it sets that first. */
function note(host: Host, store: string, time?: number): number {
  try {
    const notes = host.notes?.()
    if (time) notes?.setItem(noteKey(store), String(time))
    return Number(notes?.getItem(noteKey(store)) ?? 0)
  } catch {
    // Denied or full: the message is all there is.
    return 0
  }
}

/** A page in the back/forward cache gets no messages, so a note is left as well. */
export function announceLogout(host: Host, store: string): void {
  note(host, store, host.now())
  const channel = host.openChannel?.(channelName(store), ignore)
  channel?.post('destroyed')
  channel?.close()
}

export interface LogoutWatch {
  /** Whether there has been a logout since the watch began. If so, the listener is about to be called. */
  check(): boolean
  stop(): void
}

export function watchLogout(host: Host, store: string, listener: () => void): LogoutWatch {
  const channel = host.openChannel?.(channelName(store), listener)
  const [began, known] = [host.now(), note(host, store)]
  const check = (): boolean => {
    const time = note(host, store)
    // Neither test is enough: another tab's note can arrive late, and the clock can be set back.
    const missed = time !== known && time > began
    // Not at once, as the caller may be in the middle of a write.
    if (missed) queueMicrotask(listener)
    return missed
  }
  const unwatch = host.page.watch((event) => event === 'resume' && check())
  return {
    check,
    stop() {
      unwatch()
      channel?.close()
    },
  }
}
