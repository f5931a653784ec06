export type { SqliteDatabase } from './database'
export { sqliteStorage } from './storage'
