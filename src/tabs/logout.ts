import { ignore } from '../support/async'
import type { Host } from '../support/host'
import { withNotes } from '../support/notes'

// A channel of its own, because it stays open while a page is frozen. Nothing frequent is said here,
// since in Chromium any message evicts a page from the back/forward cache.
const channelName = (store: string): string => `${store}:destroy`

const ticketKey = (store: string): string => `${store}:cached`

export interface Logout {
  /** Unset where it is not known, and then the tabs of all users close. */
  user?: string
  /** Unsent writes are to be lost. */
  force?: boolean
}

const USER_SWITCHED = 'switched'

function post(host: Host, store: string, message: Logout | typeof USER_SWITCHED): void {
  const channel = host.openChannel?.(channelName(store), ignore)
  channel?.post(message)
  channel?.close()
}

/** Tells the other tabs that someone else may be signed in now. A read that is open would not tell them. */
export const announceSwitch = (host: Host, store: string): void => post(host, store, USER_SWITCHED)

/** A page in the back/forward cache gets no messages. It has left a ticket, and will find that gone. */
export function announceLogout(host: Host, store: string, logout: Logout): void {
  withNotes(host, (notes) => notes.removeItem(ticketKey(store)))
  post(host, store, logout)
}

export interface LogoutWatch {
  /** Call before opening the store. True if a logout was missed, and then `onLogout` is about to be called. */
  check(): boolean
  stop(): void
}

export function watchLogout(
  host: Host,
  store: string,
  onLogout: (logout: Logout) => void,
  onSwitch: () => void,
): LogoutWatch {
  const channel = host.openChannel?.(channelName(store), (message) =>
    message === USER_SWITCHED ? onSwitch() : onLogout(message as Logout),
  )
  const key = ticketKey(store)
  let ticket: string | null | undefined
  let isCached = false
  const missedLogout = (): boolean => {
    const missed = !!ticket && !!withNotes(host, (notes) => notes.getItem(key) !== ticket)
    // Not at once, as the caller may be in the middle of a write.
    if (missed) queueMicrotask(() => onLogout({}))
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
