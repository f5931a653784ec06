import { defineConfig } from 'tsup'
import { keepCoreWhole } from './scripts/keep-core-whole.mjs'

export default defineConfig({
  entry: [
    'src/index.ts',
    'src/schema.ts',
    'src/yjs/index.ts',
    'react/yjs/index.ts',
    'src/presence/index.ts',
    'react/presence/index.ts',
    'src/server/index.ts',
    'src/sqlite/index.ts',
    'src/postgres/index.ts',
    'src/vite/index.ts',
    'src/testing/index.ts',
    'react/index.ts',
    'react/devtools/index.ts',
  ],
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
