// Vite serves every file under its root, and a database there holds all users' rows.

/** As much of `node:fs` as is used. */
export interface Files {
  realpathSync(path: string): string
  statSync(path: string): { isFile(): boolean }
  existsSync(path: string): boolean
  openSync(path: string, flags: 'r'): number
  readSync(file: number, into: Uint8Array): number
  closeSync(file: number): void
}

const HEADER = 'SQLite format 3\0'
const COMPANIONS = ['-wal', '-shm', '-journal']

function hasHeader(files: Files, path: string): boolean {
  const start = new Uint8Array(HEADER.length)
  const file = files.openSync(path, 'r')
  try {
    files.readSync(file, start)
  } finally {
    files.closeSync(file)
  }
  return String.fromCharCode(...start) === HEADER
}

/** Whether this is a SQLite database of any name, or one of the files that SQLite keeps beside it. */
export function isDatabaseFile(files: Files, given: string): boolean {
  try {
    const path = files.realpathSync(given)
    if (!files.statSync(path).isFile()) return false
    // Names come first. Closing a file drops all of this process's locks on it, the handler's too.
    const isNamed = COMPANIONS.some((end) => path.toLowerCase().endsWith(end) || files.existsSync(path + end))
    return isNamed || hasHeader(files, path)
  } catch {
    // Vite cannot read it either.
    return false
  }
}
