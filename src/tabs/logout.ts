import { ignore } from '../support/async'
import type { Host } from '../support/host'
import { withNotes } from '../support/notes'

// A channel of its own, because it stays open while a page is frozen. Nothing else is said here,
// since in Chromium any message evicts a page from the back/forward cache.
const channelName = (store: string): string => `${store}:destroy`

const ticketKey = (store: string): string => `${store}:cached`

/** A page in the back/forward cache gets no messages. It has left a ticket, and will find that gone. */
export function announceLogout(host: Host, store: string): void {
  withNotes(host, (notes) => notes.removeItem(ticketKey(store)))
  const channel = host.openChannel?.(channelName(store), ignore)
  channel?.post('destroyed')
  channel?.close()
}

export interface LogoutWatch {
  /** Call before opening the store. True if a logout was missed, and then the listener is about to be called. */
  check(): boolean
  stop(): void
}

export function watchLogout(host: Host, store: string, listener: () => void): LogoutWatch {
  const channel = host.openChannel?.(channelName(store), listener)
  const key = ticketKey(store)
  let ticket: string | null | undefined
  let isCached = false
  const missedLogout = (): boolean => {
    const missed = !!ticket && !!withNotes(host, (notes) => notes.getItem(key) !== ticket)
    // Not at once, as the caller may be in the middle of a write.
    if (missed) queueMicrotask(listener)
    return missed
  }
  const unwatch = host.page.watch((event) => {
    if (event === 'resume') {
      isCached = false
      missedLogout()
    } else if (event === 'cache') {
      isCached = true
      // All cached pages share one, since most never return to take theirs away.
      ticket ??= withNotes(host, (notes) => {
        if (!notes.getItem(key)) notes.setItem(key, host.id())
        return notes.getItem(key)
      })
    }
  })
  return {
    check() {
      // Another tab's removal can arrive late, so the ticket counts until the store is opened again.
      if (missedLogout()) return true
      if (!isCached) ticket = undefined
      return false
    },
    stop() {
      unwatch()
      channel?.close()
    },
  }
}
