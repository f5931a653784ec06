import { defineConfig } from 'tsup'
import { keepCoreWhole } from './scripts/keep-core-whole.mjs'

const ENTRIES = [
  'react/index.ts',
  'src/index.ts',
  'src/schema.ts',
  'react/devtools/index.ts',
  'react/presence/index.ts',
  'react/yjs/index.ts',
  'src/postgres/index.ts',
  'src/presence/index.ts',
  'src/server/index.ts',
  'src/sqlite/index.ts',
  'src/testing/index.ts',
  'src/vite/index.ts',
  'src/yjs/index.ts',
]

export default defineConfig({
  // By name, because tsup globs a list, whose order then varies, and with it the chunks and their size.
  entry: Object.fromEntries(ENTRIES.map((file) => [file.replace(/\.ts$/, ''), file])),
  // TanStack DB has a build for each, and a query works only on collections of its own build.
  format: ['esm', 'cjs'],
  target: 'es2022',
  platform: 'neutral',
  dts: true,
  sourcemap: true,
  // Shared chunks give every entry the same classes, so `instanceof` holds across entries.
  splitting: true,
  esbuildPlugins: [keepCoreWhole],
})
