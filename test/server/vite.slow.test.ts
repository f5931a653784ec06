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
