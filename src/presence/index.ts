export type { PresenceOptions } from './options'
export type { Peer } from './peers'
export { createPresence } from './presence'
export type { Presence } from './presence'
