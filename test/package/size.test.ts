import { build } from 'esbuild'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { root } from '../../scripts/paths.mjs'
import { manifest } from './support'

const CEILING_KB = 70
/** Just above today's size, to stop further growth. */
const GUARD_KB = 95

const CORE = "export { createStateSchema, createStreamDB, indexedDBStorage } from 'streamdb'"

/** What an app's bundler makes of these imports of the built package, beside its peers. */
async function bundle(contents, alsoExternal = [], peers = Object.keys(manifest.peerDependencies)) {
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: root, loader: 'tsx' },
    jsx: 'automatic',
    external: [...peers, ...alsoExternal],
    define: { 'process.env.NODE_ENV': '"production"' },
    logLevel: 'error',
    ...{ bundle: true, minify: true, write: false, format: 'esm', target: 'es2022' },
  })
  const [{ text }] = outputFiles
  return { text, kB: gzipSync(text, { level: 9 }).length / 1000 }
}

test.fails(`not met: the core stays under its ceiling of ${CEILING_KB} kB gzipped`, async () => {
  expect((await bundle(CORE)).kB).toBeLessThanOrEqual(CEILING_KB)
})

test(`the core does not grow past ${GUARD_KB} kB gzipped`, async () => {
  const dependencies = Object.keys(manifest.dependencies)
  const { kB } = await bundle(CORE)
  const parts = [`streamdb ${(await bundle(CORE, dependencies)).kB.toFixed(1)}`]
  for (const name of dependencies) {
    const cost = kB - (await bundle(CORE, [name])).kB
    if (cost >= 0.1) parts.push(`${name} ${cost.toFixed(1)}`)
  }
  console.log(`${kB.toFixed(1)} kB gzipped: ${parts.join(', ')}`)
  expect(kB).toBeLessThanOrEqual(GUARD_KB)
})

test('the README gives the whole cost of its example, React included', async () => {
  const readme = readFileSync(join(root, 'README.md'), 'utf8')
  const example = /^```tsx\n(.*?)^```/ms.exec(readme)[1]
  const { kB } = await bundle(`${example}\nexport { createRoot } from 'react-dom/client'`, [], [])
  console.log(`The README's example is ${kB.toFixed(1)} kB gzipped`)
  const figures = [...readme.matchAll(/(\d+) kB/g)].map(([, figure]) => Number(figure))
  expect(figures.filter((figure) => Math.abs(figure - kB) < kB * 0.03)).not.toEqual([])
})

test('source maps lead to the source, with its names', () => {
  const maps = readdirSync(join(root, 'dist')).filter((file) => file.endsWith('.js.map'))
  const parsed = maps.map((file) => JSON.parse(readFileSync(join(root, 'dist', file), 'utf8')))
  const { sources, sourcesContent } = parsed.find((map) => map.sources.includes('../src/collections/feed.ts'))
  expect(sourcesContent[sources.indexOf('../src/collections/feed.ts')]).toContain('class Feed')
})

test.each([
  ['streamdb/server', 'createSyncHandler'],
  ['streamdb/sqlite', 'CREATE TABLE'],
  ['streamdb/devtools', 'streamdb-devtools'],
  ['streamdb/testing', 'streamdb.invalid'],
])('%s costs nothing unless it is used', async (entry, mark) => {
  const app = "export * from 'streamdb'; export * from 'streamdb/react';"
  const without = await bundle(app)
  expect(without.text).not.toContain(mark)
  expect((await bundle(`${app} export * from '${entry}'`)).text).toContain(mark)
  expect((await bundle(`${app} import * as unused from '${entry}'`)).text).toHaveLength(without.text.length)
})
