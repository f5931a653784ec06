// `db.pause()` stops one tab, until it reloads. So the switch is kept in localStorage, and every tab follows it.
import { useLayoutEffect, useSyncExternalStore } from 'react'
import type { AnyStreamDB } from 'streamdb'

const KEY = 'tracker:work-offline'

const isWorkingOffline = () => localStorage.getItem(KEY) !== null

function subscribe(onChange: () => void) {
  addEventListener('storage', onChange)
  return () => removeEventListener('storage', onChange)
}

export function setWorkingOffline(isOn: boolean): void {
  if (isOn) localStorage.setItem(KEY, '')
  else localStorage.removeItem(KEY)
  dispatchEvent(new Event('storage')) // The browser tells only the other tabs.
}

export const useWorkingOffline = () => useSyncExternalStore(subscribe, isWorkingOffline, () => false)

/** A layout effect runs before the first query starts the sync. */
export function usePauseWhileOffline(db: AnyStreamDB): void {
  useLayoutEffect(() => {
    const follow = () => (isWorkingOffline() ? db.pause() : db.resume())
    follow()
    return subscribe(follow)
  }, [db])
}
