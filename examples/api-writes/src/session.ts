import { useMemo, useSyncExternalStore } from 'react'
import type { Session } from './api'

// The session is kept on the device so that the app opens offline, and can log out offline.
const KEY = 'notes:session'

export function saveSession(session: Session | undefined): void {
  if (session) localStorage.setItem(KEY, JSON.stringify(session))
  else localStorage.removeItem(KEY)
  dispatchEvent(new Event('storage')) // The browser tells only the other tabs.
}

export function useSession(): Session | undefined {
  const saved = useSyncExternalStore(subscribe, () => localStorage.getItem(KEY))
  return useMemo(() => (saved ? (JSON.parse(saved) as Session) : undefined), [saved])
}

function subscribe(listener: () => void): () => void {
  addEventListener('storage', listener)
  return () => removeEventListener('storage', listener)
}
