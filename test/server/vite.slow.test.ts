import { copyFileSync, realpathSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test, vi } from 'vitest'
import { readmeApp } from '../docs/vite-app'
import { openDB, until } from '../support'

vi.setConfig({ testTimeout: 180_000 })

const state = { todos: { type: 'todo', primaryKey: 'id' } }
const add = (db, id) => db.write((tx) => tx.todos.insert({ id, text: id })).confirmed

test.each(['dev', 'preview'])(
  'vite %s serves the handler, and loads it again when it changes',
  async (command) => {
    const { startVite, build, edit } = await readmeApp()
    if (command === 'preview') await build()
    const vite = await startVite(command)
    const db = openDB({ streamOptions: { url: `${vite.url}/api/sync` }, server: true, state })
    await db.preload()
    await add(db, 'a')
    expect(db.status.transport).toBe('sse')

    edit('server/sync.ts', "stream: 'todos'", "stream: 'other'")
    await until(() => !db.collections.todos.size, { timeoutMs: 60_000 })
    edit('server/sync.ts', 'export const handle', 'const handle')
    await until(() => vite.stderr.includes('must export handle'), { timeoutMs: 60_000 })
    edit('server/sync.ts', 'const handle', 'export const handle')
    await add(db, 'b')
  },
)

test('the development server keeps the database private, as it does .env', async () => {
  const { startVite, save } = await readmeApp()
  save({ '.env': 'SECRET=1' })
  const { url } = await startVite()
  expect((await fetch(`${url}/api/sync?offset=snapshot`)).status).toBe(200)
  for (const file of ['app.db', 'app.db-wal', '.env'])
    expect((await fetch(`${url}/${file}`)).status).toBe(403)
})

test('it knows a database of any name, with the files beside it, by every URL that Vite has for one', async () => {
  const { dir, startVite, save, edit } = await readmeApp()
  edit('server/sync.ts', "'app.db'", "'rows.data'")
  save({ 'notes.data': 'Public' })
  const { url } = await startVite()
  await add(openDB({ streamOptions: { url: `${url}/api/sync` }, server: true, state }), 'secret')
  // These come after the start, and the copy has no other file beside it.
  copyFileSync(join(dir, 'rows.data'), join(dir, 'old copy'))
  save({ 'crashed-journal': 'secret' })
  const statusOf = async (path) => [path, (await fetch(url + path)).status]
  for (const file of ['rows.data', 'rows.data-wal', 'rows.data-shm', 'old%20copy', 'crashed-journal']) {
    for (const path of [
      `/${file}`,
      `/@fs${realpathSync(dir)}/${file}`,
      `/${file}?import&raw`,
      `/${file}?import&inline`,
    ])
      expect(await statusOf(path)).toEqual([path, 403])
  }
  expect(await (await fetch(`${url}/notes.data`)).text()).toBe('Public')
})
