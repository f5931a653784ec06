export type { SqliteDatabase } from './database'
export { sqliteLog } from './log'
export { sqliteStorage } from './storage'
