// The built package in hosts that are stricter or poorer than a browser.
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { build } from 'esbuild'
import { beforeAll, expect, test } from 'vitest'
import { root } from '../../scripts/paths.mjs'
import { onCleanup, tempDir } from '../support'
import { run, runNode, tools } from './support'

let toolsDir
beforeAll(() => void (toolsDir = tools()), 600_000)

const CREATE = `
  const schema = z.object({ id: z.string().default(() => crypto.randomUUID()) })
  const state = createStateSchema({ rows: { schema, primaryKey: 'id' }, big: { syncMode: 'lazy' } })
  const options = { streamOptions: { url: 'http://127.0.0.1/s' }, state, storage: indexedDBStorage('app') }
  const initialSnapshot = { events: [{ type: 'state:rows', key: 'a', value: { id: 'a' }, headers: { operation: 'insert' } }], offset: '1' }
  const dbs = [createStreamDB(options), createStreamDB({ ...options, server: true, initialSnapshot })]`
const IMPORTS = `
  import { createStateSchema, createStreamDB, indexedDBStorage } from 'streamdb'
  import { z } from 'zod'`

test('creating a database draws nothing and sets no timer', async () => {
  const script = `${IMPORTS}
    const calls = []
    const watched = [[globalThis, 'setTimeout setInterval setImmediate fetch'], [crypto, 'randomUUID getRandomValues'], [Math, 'random']]
    for (const [owner, names] of watched) {
      for (const name of names.split(' ')) {
        const original = owner[name].bind(owner)
        owner[name] = (...args) => (calls.push(name), original(...args))
      }
    }
    ${CREATE}
    process.once('beforeExit', () => console.log(JSON.stringify(calls)))`
  expect(JSON.parse(await runNode(root, script))).toEqual([])
})

test("a database in a module starts in workerd, Cloudflare's runtime", async () => {
  const dir = tempDir()
  const contents = `${IMPORTS}
    ${CREATE}
    export default { test: () => console.log('rows:', dbs.map((db) => db.collections.rows.size).join()) }`
  const outfile = join(dir, 'worker.js')
  await build({ stdin: { contents, resolveDir: root }, bundle: true, format: 'esm', outfile })
  writeFileSync(
    join(dir, 'config.capnp'),
    `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (services = [(name = "app", worker = (
      modules = [(name = "worker.js", esModule = embed "worker.js")], compatibilityDate = "2026-01-01"))]);`,
  )
  expect(await run(dir, join(toolsDir, 'node_modules/.bin/workerd'), ['test', 'config.capnp'])).toContain(
    'rows: 0,1',
  )
})

/** An app with the files of the manual's Jest recipe. Its place lets it find our dependencies, and Jest's. */
function jestApp() {
  const dir = mkdtempSync(join(toolsDir, 'app-'))
  onCleanup(() => rmSync(dir, { recursive: true }))
  for (const name of ['package.json', 'dist'])
    cpSync(join(root, name), join(dir, 'node_modules/streamdb', name), { recursive: true })
  writeFileSync(join(dir, 'package.json'), '{}')
  const manual = readFileSync(join(root, 'docs/testing.md'), 'utf8')
  for (const [, code, name] of manual.matchAll(/^```js\n(\/\/ (\S+)\n.*?)^```/gms))
    writeFileSync(join(dir, name), code)
  writeFileSync(
    join(dir, 'app.test.js'),
    `const { act, renderHook, waitFor } = require('@testing-library/react')
    const { createStateSchema, createStreamDB } = require('streamdb')
    const { useLiveQuery } = require('streamdb/react')
    const { createTestStream, memoryStorage } = require('streamdb/testing')
    const state = createStateSchema({ todos: { primaryKey: 'id' } })

    test.each([['the stream', undefined], ['send', (stream) => async ({ events }) => stream.append(...events)]])('writes to %s', async (_, sender) => {
      const stream = createTestStream()
      stream.append(state.todos.insert({ value: { id: 'a', tags: ['x'] } }))
      const db = createStreamDB({ streamOptions: stream.streamOptions, state, storage: memoryStorage(), send: sender?.(stream) })
      const { result } = renderHook(() => useLiveQuery((q) => q.from({ todo: db.collections.todos })))
      await waitFor(() => expect(result.current.data).toHaveLength(1), { timeout: 30000 })
      await act(() => db.write((tx) => tx.todos.update('a', (todo) => void todo.tags.push('y'))).confirmed)
      expect([result.current.data[0].tags, stream.events[1].value.tags]).toEqual([['x', 'y'], ['x', 'y']])
      await act(() => db.close())
    }, 60000)`,
  )
  return (...args) =>
    run(dir, process.execPath, [join(toolsDir, 'node_modules/jest/bin/jest.js'), '--json', ...args])
}

test(
  "the manual's Jest recipe works, and plain jsdom is told what it lacks",
  { timeout: 300_000 },
  async () => {
    const jest = jestApp()
    expect(JSON.parse(await jest())).toMatchObject({ success: true, numPassedTests: 2 })
    await expect(jest('--env=jsdom')).rejects.toThrow(/A test stream needs Response.*Jest's jsdom/)
  },
)
