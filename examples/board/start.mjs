import { register } from 'tsx/esm/api'
import { findSqliteDriver } from '../../scripts/find-sqlite.mjs'

process.env.SQLITE_DRIVER ??= findSqliteDriver()
register({ tsconfig: false }) // Lets Node load TypeScript.
await import('./server/main.ts')
