'use client'

export { usePresence } from './use-presence'
export type { UsePresenceResult } from './use-presence'
