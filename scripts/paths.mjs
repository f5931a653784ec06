import { accessSync, constants, statSync } from 'node:fs'
import { delimiter, join } from 'node:path'

export const root = join(import.meta.dirname, '..')
export const cacheDir = join(root, '.cache')

/** The source file behind each public entry. */
export const entrySources = {
  'streamdb/schema': join(root, 'src/schema.ts'),
  'streamdb/react': join(root, 'react/index.ts'),
  'streamdb/devtools': join(root, 'react/devtools/index.ts'),
  'streamdb/yjs/react': join(root, 'react/yjs/index.ts'),
  'streamdb/yjs': join(root, 'src/yjs/index.ts'),
  'streamdb/presence/react': join(root, 'react/presence/index.ts'),
  'streamdb/presence': join(root, 'src/presence/index.ts'),
  'streamdb/server': join(root, 'src/server/index.ts'),
  'streamdb/sqlite': join(root, 'src/sqlite/index.ts'),
  'streamdb/postgres': join(root, 'src/postgres/index.ts'),
  'streamdb/vite': join(root, 'src/vite/index.ts'),
  'streamdb/testing': join(root, 'src/testing/index.ts'),
  streamdb: join(root, 'src/index.ts'),
}

export function isProgram(path) {
  try {
    accessSync(path, constants.X_OK)
    return statSync(path).isFile()
  } catch {
    return false
  }
}

/** Every place on PATH where a program with one of these names could be. */
export function placesOnPath(...names) {
  const dirs = (process.env.PATH ?? '').split(delimiter).filter(Boolean)
  const suffix = process.platform === 'win32' ? '.exe' : ''
  return names.flatMap((name) => dirs.map((dir) => join(dir, name + suffix)))
}
