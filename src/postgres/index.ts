export { copyLog } from './copy'
export { postgresLog } from './log'
export type { PostgresLogOptions } from './log'
export type { PostgresPool } from './pool'
