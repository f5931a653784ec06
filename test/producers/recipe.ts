import 'fake-indexeddb/auto'
import { mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { onCleanup } from '../support'

const root = join(import.meta.dirname, '../..')

export const importRecipe = (heading, page) => import(recipeFile(heading, page))

/** Writes the first code block under a heading of a page in docs/ to a file, and returns its path. */
function recipeFile(heading, page) {
  const section = readFileSync(join(root, `docs/${page}.md`), 'utf8').split(`\n## ${heading}\n`)[1]
  const code = section?.match(/```ts\n(.*?)```/s)?.[1]
  if (!code) throw new Error(`docs/${page}.md has no recipe under "${heading}".`)
  const path = join(root, '.cache/recipes', `${heading.replace(/\W/g, '')}.ts`)
  mkdirSync(join(path, '..'), { recursive: true })
  // Two test files may want the same recipe at once.
  writeFileSync(`${path}.${process.pid}`, code)
  renameSync(`${path}.${process.pid}`, path)
  return path
}

export function closeLater(db) {
  onCleanup(() => db.close())
  return db
}

export const change = (operation, type, key, value, txid = undefined) => ({
  type,
  key,
  value,
  headers: { operation, txid },
})
