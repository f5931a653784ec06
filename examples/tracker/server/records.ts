// Stands in for the database in which an app keeps its accounts and access rights: a file for each record.
import { randomUUID } from 'node:crypto'
import { link, mkdir, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { NAME_PATTERN } from '../shared/access'
import { setting } from './settings'

export const isName = (text: string): boolean => new RegExp(`^${NAME_PATTERN}$`).test(text)

function pathOf(key: string[]): string {
  if (!key.every(isName)) throw new Error(`${JSON.stringify(key)} is not a key.`)
  return join(/* turbopackIgnore: true */ setting('RECORDS_DIR'), ...key)
}

const onCode =
  <T>(code: string, result: T) =>
  (error: NodeJS.ErrnoException): T => {
    if (error.code !== code) throw error
    return result
  }

export async function get(key: string[]): Promise<string | undefined> {
  return key.every(isName) ? readFile(pathOf(key), 'utf8').catch(onCode('ENOENT', undefined)) : undefined
}

export async function list(key: string[]): Promise<string[]> {
  const names = await readdir(pathOf(key)).catch(onCode('ENOENT', []))
  return names.filter(isName).sort()
}

/** Writes beside the record and then moves it in, so that no instance reads half of one. */
async function write(key: string[], value: string, moveIn: typeof rename): Promise<void> {
  const path = pathOf(key)
  const draft = `${path}.${randomUUID()}`
  await mkdir(dirname(path), { recursive: true })
  await writeFile(draft, value)
  await moveIn(draft, path).finally(() => rm(draft, { force: true }))
}

export const put = (key: string[], value: string) => write(key, value, rename)

/** Resolves to false if the key is taken. */
export const add = (key: string[], value: string) =>
  write(key, value, link).then(() => true, onCode('EEXIST', false))

export const remove = (key: string[]) => rm(pathOf(key), { force: true })
