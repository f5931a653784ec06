import { build } from 'esbuild'
import { gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { root } from '../../scripts/paths.mjs'
import { manifest } from './support'

const CEILING_KB = 70

const CORE = "export { createStateSchema, createStreamDB, indexedDBStorage } from 'streamdb'"

/** What an app's bundler makes of these imports of the built package, beside its peers. */
async function bundle(contents, alsoExternal = []) {
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: root },
    external: [...Object.keys(manifest.peerDependencies), ...alsoExternal],
    define: { 'process.env.NODE_ENV': '"production"' },
    logLevel: 'error',
    ...{ bundle: true, minify: true, write: false, format: 'esm', target: 'es2022' },
  })
  const [{ text }] = outputFiles
  return { text, kB: gzipSync(text, { level: 9 }).length / 1000 }
}

test(`the core stays under ${CEILING_KB} kB gzipped`, async () => {
  const dependencies = Object.keys(manifest.dependencies)
  const { kB } = await bundle(CORE)
  const parts = [`streamdb ${(await bundle(CORE, dependencies)).kB.toFixed(1)}`]
  for (const name of dependencies) {
    const cost = kB - (await bundle(CORE, [name])).kB
    if (cost >= 0.1) parts.push(`${name} ${cost.toFixed(1)}`)
  }
  console.log(`${kB.toFixed(1)} kB gzipped: ${parts.join(', ')}`)
  expect(kB).toBeLessThanOrEqual(CEILING_KB)
})

test.each([
  ['streamdb/devtools', 'streamdb-devtools'],
  ['streamdb/testing', 'streamdb.invalid'],
])('%s costs nothing unless it is used', async (entry, mark) => {
  const app = "export * from 'streamdb'; export * from 'streamdb/react';"
  const without = await bundle(app)
  expect(without.text).not.toContain(mark)
  expect((await bundle(`${app} export * from '${entry}'`)).text).toContain(mark)
  expect((await bundle(`${app} import * as unused from '${entry}'`)).text).toHaveLength(without.text.length)
})
