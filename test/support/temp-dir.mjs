import { mkdtempSync } from 'node:fs'
import { rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { onCleanup } from './cleanup.mjs'

/** An empty folder that is removed on cleanup. */
export function tempDir() {
  const dir = mkdtempSync(join(tmpdir(), 'streamdb-'))
  onCleanup(() => rm(dir, { recursive: true, force: true, maxRetries: 10 }))
  return dir
}
