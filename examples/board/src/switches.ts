import { useSyncExternalStore } from 'react'

/** The demo's two switches. They last through a reload, and all tabs share them as they share a connection. */
export type SwitchName = 'offline' | 'refuse'

export function isOn(name: SwitchName): boolean {
  return localStorage.getItem(`board:${name}`) !== null
}

export function setSwitch(name: SwitchName, on: boolean): void {
  if (on) localStorage.setItem(`board:${name}`, 'on')
  else localStorage.removeItem(`board:${name}`)
  dispatchEvent(new Event('storage')) // The browser tells only the other tabs.
}

export function onSwitch(listener: () => void): () => void {
  addEventListener('storage', listener)
  return () => removeEventListener('storage', listener)
}

export function useSwitch(name: SwitchName): boolean {
  return useSyncExternalStore(onSwitch, () => isOn(name))
}
