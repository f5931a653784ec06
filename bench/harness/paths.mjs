import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

export const BENCH = fileURLToPath(new URL('..', import.meta.url))
export const ROOT = join(BENCH, '..')
export const SQLITE = join(BENCH, 'tanstack-sqlite')
// Not the system's temporary folder: that is often in memory, and profiles must be on disk.
export const CACHE = join(BENCH, '.cache')
