import { cpSync, existsSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { beforeAll, describe, expect, test } from 'vitest'
import { root } from '../../scripts/paths.mjs'
import { pages } from '../docs/pages'
import { launchBrowser, onCleanup, tempDir } from '../support'
import { buildAndServe, copiesOfTanStackDB, QUIET, scratchApp, workTheExample } from './scratch-app'
import { entries, manifest, pack, run, runNode } from './support'

const SLOW_MS = 600_000
const tool = (name) => join(root, 'node_modules/.bin', name)

let tarball, app
beforeAll(async () => {
  tarball = await pack()
  app = await scratchApp(tarball)
}, SLOW_MS)

function uninstall(...names) {
  for (const name of names) {
    const path = join(app, 'node_modules', name)
    renameSync(path, `${path}-away`)
    onCleanup(() => renameSync(`${path}-away`, path))
  }
}

describe('a packed tarball', { timeout: SLOW_MS }, () => {
  test("installs with one TanStack DB, and runs the README's example", async () => {
    expect(copiesOfTanStackDB(app)).toHaveLength(1)
    await workTheExample(app)
  })

  test("installs with pnpm with one TanStack DB, and runs the README's example", async () => {
    const other = await scratchApp(tarball, { manager: 'pnpm' })
    expect(copiesOfTanStackDB(other)).toHaveLength(1)
    await workTheExample(other)
  })

  test.each([
    ['0.14.0', '0.5.9'],
    ['1.0.0-rc.1.5', '1.0.0-rc.1.5'],
  ])("compiles and runs the README's example on TanStack DB %s", async (version, hooks) => {
    const other = await scratchApp(tarball, {
      versions: { '@tanstack/db': version, '@tanstack/react-db': hooks },
    })
    expect(copiesOfTanStackDB(other)).toEqual([version])
    const flags = '--noEmit --strict --skipLibCheck --jsx react-jsx --target es2022 --module preserve'
    expect(await run(other, tool('tsc'), ['main.tsx', ...flags.split(' ')])).toBe('')
    await workTheExample(other)
  })

  test('shares TanStack DB with require()', async () => {
    const dir = tempDir()
    writeFileSync(join(dir, 'package.json'), '{}')
    await run(dir, 'npm', ['install', tarball, '@tanstack/db@0.15'], QUIET)
    const script = `
      const { queryOnce } = require('@tanstack/db')
      const { createStateSchema, createStreamDB } = require('streamdb')
      const { streamOptions } = require('streamdb/testing').createTestStream()
      const db = createStreamDB({ streamOptions, state: createStateSchema({ rows: {} }) })
      db.collections.rows.insert({ key: 'a' })
      queryOnce((q) => q.from({ row: db.collections.rows })).then(([row]) => (console.log(row.key), db.close()))`
    expect(await run(dir, process.execPath, ['-e', script])).toBe('a\n')
  })

  test('has every file that its README and manual link to', () => {
    const installed = join(app, 'node_modules/streamdb')
    const targets = pages
      .filter(({ path }) => path === 'README.md' || path.startsWith('docs'))
      .flatMap(({ path, prose }) =>
        [...prose.replace(/`[^`\n]*`/g, '').matchAll(/\]\((?!\w+:)([^)#\s]+)/g)].map(([, to]) =>
          join(dirname(path), to),
        ),
      )
    expect(targets).toContain(join('docs', 'deploying.md'))
    expect(targets.filter((target) => !existsSync(join(installed, target)))).toEqual([])
  })

  test('passes publint', async () => {
    expect(await run(root, tool('publint'), ['run', tarball, '--strict'])).toContain('All good')
  })

  test('passes attw', async () => {
    const args = [tarball, '--profile', 'node16', '--no-definitely-typed']
    expect(await run(root, tool('attw'), args)).toContain('streamdb/devtools')
  })

  test.each([
    ['bundler', 'esnext'],
    ['nodenext', 'nodenext'],
  ])('has the right types under %s', async (moduleResolution, module) => {
    writeFileSync(
      join(app, 'types.tsx'),
      `import { createStreamDB } from 'streamdb'
      import { StreamDBDevtools } from 'streamdb/devtools'
      import { useLiveQuery } from 'streamdb/react'
      import { createStateSchema } from 'streamdb/schema'
      import { createTestStream } from 'streamdb/testing'
      import { z } from 'zod'

      export const state = createStateSchema({ rows: { schema: z.object({ key: z.string(), n: z.number() }) } })
      export const db = createStreamDB({ streamOptions: createTestStream().streamOptions, state })
      export const panel = <StreamDBDevtools db={db} />
      // @ts-expect-error n is a number
      useLiveQuery(db.collections.rows).data[0].n.trim()
      // @ts-expect-error n is missing
      state.rows.insert({ value: { key: 'a' } })
      // @ts-expect-error not a database
      export const wrong = <StreamDBDevtools db={1} />`,
    )
    const args = ['main.tsx', 'types.tsx', '--noEmit', '--strict', '--skipLibCheck', '--jsx', 'react-jsx']
    const target = ['--target', 'es2022', '--module', module, '--moduleResolution', moduleResolution]
    expect(await run(app, tool('tsc'), [...args, ...target])).toBe('')
  })

  test('loads every entry in plain Node, with no work at import', async () => {
    await run(app, 'npm', ['install', 'yjs', 'y-protocols'], QUIET)
    // The adapters for Vue and Svelte are peers only so that npm refuses a second TanStack DB.
    const others = Object.keys({ ...manifest.dependencies, ...manifest.peerDependencies })
      .filter((name) => !/(vue|svelte)-db/.test(name))
      .map((name) => (name === 'y-protocols' ? 'y-protocols/awareness' : name))
    const script = `
      const others = ${JSON.stringify(others)}
      for (const name of others) await import(name)
      const touched = []
      for (const name of ['fetch', 'setTimeout', 'setInterval', 'queueMicrotask', 'crypto', 'indexedDB', 'window',
        'document', 'navigator', 'location', 'localStorage', 'BroadcastChannel', 'MessageChannel', 'CSSStyleSheet']) {
        const value = globalThis[name]
        Object.defineProperty(globalThis, name, { get: () => (touched.push(name), value) })
      }
      const before = Reflect.ownKeys(globalThis)
      for (const name of ${JSON.stringify(entries.map(({ name }) => name))}) await import(name)
      const added = Reflect.ownKeys(globalThis).filter((key) => !before.includes(key)).map(String)
      console.log(JSON.stringify({ touched, added }))`
    expect(JSON.parse(await runNode(app, script))).toEqual({ touched: [], added: [] })
  })

  test('syncs without React', async () => {
    uninstall('react', 'react-dom', '@tanstack/react-db')
    const script = `
      import { createStateSchema, createStreamDB } from 'streamdb'
      import { createTestStream } from 'streamdb/testing'
      const db = createStreamDB({ streamOptions: createTestStream().streamOptions, state: createStateSchema({ rows: {} }) })
      await db.write((tx) => tx.rows.insert({ key: 'a' })).confirmed
      console.log(db.collections.rows.size)
      await db.close()`
    expect(await runNode(app, script)).toBe('1\n')
    for (const name of ['react', 'react-dom', '@tanstack/react-db']) {
      expect(manifest.peerDependenciesMeta[name]).toEqual({ optional: true })
    }
  })

  test('builds events with streamdb/schema, without TanStack DB', async () => {
    uninstall('@tanstack', 'react')
    const script = `
      import { createStateSchema } from 'streamdb/schema'
      console.log(createStateSchema({ rows: {} }).rows.delete({ key: 'a' }).type)`
    expect(await runNode(app, script)).toBe('state:rows\n')
  })

  test('names the fix for two copies of TanStack DB, in a production build', async () => {
    const second = join(app, 'node_modules/@tanstack/react-db/node_modules/@tanstack/db')
    cpSync(join(app, 'node_modules/@tanstack/db'), second, { recursive: true })
    onCleanup(() => rmSync(second, { recursive: true }))
    expect(copiesOfTanStackDB(app)).toHaveLength(2)

    const { url } = await buildAndServe(app)
    const browser = await launchBrowser()
    const page = await browser.newPage()
    await page.addInitScript(() => addEventListener('error', ({ error }) => (window.thrown = error)))
    await page.goto(url)
    await expect.poll(() => page.evaluate(() => window.thrown?.code)).toBe('duplicate-tanstack-db')
    expect(await page.evaluate(() => window.thrown.message)).toMatch(/Remove @tanstack\/db .*npm dedupe/)
  })
})
