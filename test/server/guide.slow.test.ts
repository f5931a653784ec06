import { join } from 'node:path'
import { expect, test } from 'vitest'
import { freePort } from '../../scripts/nginx.mjs'
import { filesOf, readmeApp } from '../docs/vite-app'
import { openDB, until } from '../support'

test('the guide’s server signs users in, and gives each a list of their own', async () => {
  const { dir: cwd, save, run } = await readmeApp()
  save({ ...filesOf('docs/getting-started.md'), ...filesOf('docs/server.md'), 'dist/index.html': '' })
  const port = await freePort()
  run(['--import', 'tsx', 'server/main.ts'], { PORT: `${port}`, SESSION_SECRET: 'secret', PASSWORD: 'right' })
  const url = `http://127.0.0.1:${port}/api`
  const signIn = (user, password) =>
    fetch(`${url}/sign-in`, { method: 'POST', body: new URLSearchParams({ user, password }) })
  expect((await until(() => signIn('ann', 'wrong'), { timeoutMs: 40_000 })).status).toBe(401)

  const { state } = await import(join(cwd, 'src/schema.ts'))
  const { mutators } = await import(join(cwd, 'src/mutators.ts'))
  const open = (user, cookie) =>
    openDB({
      streamOptions: { url: `${url}/sync`, headers: { cookie } },
      server: true,
      user,
      state,
      mutators,
    })
  const cookieOf = async (user) => (await signIn(user, 'right')).headers.get('set-cookie')!.split(';')[0]
  const openAs = async (user) => open(user, await cookieOf(user))
  await expect(open('ann', 'user=ann').preload()).rejects.toMatchObject({ status: 401 })
  await expect(open('ann', await cookieOf('bob')).preload()).rejects.toMatchObject({ code: 'user-changed' })

  const ann = await openAs('ann')
  await ann.preload()
  await ann.mutate.add({ id: 'a', text: 'Mine' }).confirmed
  await ann.write((tx) => tx.todos.update('a', (todo) => void todo.likes++)).confirmed
  await expect(ann.write((tx) => tx.todos.insert({ id: 'b', text: 'Around' })).confirmed).rejects.toThrow(
    'not allowed',
  )
  const others = await Promise.all(['ann', 'bob', 'x/../todos-ann'].map(openAs))
  await Promise.all(others.map((db) => db.preload()))
  expect(others.map((db) => db.collections.todos.toArray)).toMatchObject([
    [{ text: 'Mine', likes: 1 }],
    [],
    [],
  ])
})
