import { useSyncExternalStore } from 'react'
import type { AnyStreamDB } from 'streamdb'
import { cookieIn, COOKIES } from '@/shared/session'
import { setWorkingOffline } from './work-offline'

function subscribe(onChange: () => void) {
  const listening = new AbortController()
  // `document.cookie` can lag behind the event, but not behind a read that begins after it.
  cookieStore.addEventListener('change', () => cookieStore.get(COOKIES.session).then(onChange), listening)
  addEventListener('pageshow', onChange, listening) // Back may bring a page that slept through the change.
  return () => listening.abort()
}

/** The browser's session as it is now, whichever tab changed it. `served` is the one that the HTML was made for. */
export const useSession = (served: string | undefined) =>
  useSyncExternalStore(
    subscribe,
    () => cookieIn(document.cookie, COOKIES.session),
    () => served,
  )

/** It needs no network. The rows leave the device, and unsent writes wait there until their user is back. */
export async function signOut(db: AnyStreamDB): Promise<void> {
  const { persistent } = db.status
  const fate = persistent
    ? 'wait here until you sign in again'
    : 'will be lost, as this browser cannot store them'
  if (db.outbox.size > 0 && !confirm(`Some changes have not been sent. They ${fate}. Sign out?`)) return
  await db.destroy({ force: !persistent }).catch(console.warn)
  setWorkingOffline(false)
  await cookieStore.delete(COOKIES.session)
}
