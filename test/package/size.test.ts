import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { root } from '../../scripts/paths.mjs'
import { gzippedKB, withEsbuild, withVite } from './bundles'
import { manifest } from './support'

const CORE = "export { createStateSchema, createStreamDB, indexedDBStorage } from 'streamdb'"
const PEERS = Object.keys(manifest.peerDependencies)

const [SENDING, FOLLOWING] = ['The server keeps rejecting', 'An SSE batch exceeds']

const textOf = (scripts) => scripts.map(({ text }) => text).join('')

// The second figure is just above today's size, to stop further growth.
test.each([
  ['Vite', 75, 96, withVite],
  // It moves what the imported code shares with the core into a file of its own, and two files compress worse than one.
  ['esbuild', 75, 99, withEsbuild],
])(
  'with %s an eager app loads at most %i kB gzipped at its start, and %i once it is live',
  async (name, ceiling, liveCeiling, bundle) => {
    const { atStart, later } = await bundle(CORE, PEERS)
    const rest = later.map((script) => `${script.name} ${gzippedKB([script]).toFixed(1)}`)
    console.log(
      `${name}: ${gzippedKB(atStart).toFixed(1)} kB gzipped at the start. Later: ${rest.join(', ')}`,
    )
    expect(gzippedKB(atStart)).toBeLessThanOrEqual(ceiling)
    const online = later.filter(({ text }) => text.includes(SENDING) || text.includes(FOLLOWING))
    expect(online).toHaveLength(1)
    expect(gzippedKB([...atStart, ...online])).toBeLessThanOrEqual(liveCeiling)
  },
)

test.each([
  ['lazy collections', 'The stored rows are gone'],
  ['on-demand collections', '[object Temporal.'],
  ['sending', SENDING],
  ['following', FOLLOWING],
  ['earlier formats', 'The write was set aside.'],
  ['@durable-streams/client', 'Producer is closed'],
])('the code of %s is not loaded at the start', async (_name, mark) => {
  const everything = "export * from 'streamdb'; export * from 'streamdb/react'"
  const { atStart, later } = await withVite(everything, PEERS)
  expect([textOf(atStart).includes(mark), textOf(later).includes(mark)]).toEqual([false, true])
})

test('the README gives the whole cost of its example, React included', async () => {
  const readme = readFileSync(join(root, 'README.md'), 'utf8')
  const schema = /^\/\/ src\/schema\.ts\n(.*?)^```/ms.exec(readme)[1]
  const example = /^```tsx\n(.*?)^```/ms
    .exec(readme)[1]
    .replace("import { state } from './schema'", () => schema)
  const kB = gzippedKB((await withVite(`${example}\nexport { createRoot } from 'react-dom/client'`)).atStart)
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
  ['streamdb/postgres', 'pg_notify'],
  ['streamdb/vite', 'ssrLoadModule'],
  ['streamdb/presence', 'createPresence needs'],
  ['streamdb/presence/react', 'createPresence needs'],
  ['streamdb/yjs', 'Documents need a database'],
  ['streamdb/yjs/react', 'Documents need a database'],
  ['streamdb/devtools', 'streamdb-devtools'],
  ['streamdb/testing', 'streamdb.invalid'],
])('%s costs nothing unless it is used', async (entry, mark) => {
  const app = "export * from 'streamdb'; export * from 'streamdb/react';"
  const bundle = async (source) => textOf(Object.values(await withEsbuild(source, PEERS)).flat())
  const without = await bundle(app)
  expect(without).not.toContain(mark)
  expect(await bundle(`${app} export * from '${entry}'`)).toContain(mark)
  expect(await bundle(`${app} import * as unused from '${entry}'`)).toHaveLength(without.length)
})

test('positionBetween costs nothing unless it is used', async () => {
  const bundle = async (source) => textOf(Object.values(await withEsbuild(source, PEERS)).flat())
  const mark = 'takes positions that it made'
  expect(await bundle(CORE)).not.toContain(mark)
  expect(await bundle("export { positionBetween } from 'streamdb'")).toContain(mark)
})
