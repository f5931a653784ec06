import { SourceMap } from 'node:module'
import { basename } from 'node:path'
import { build } from 'esbuild'
import { released } from '../../scripts/released.mjs'
import { BENCH, ROOT, SQLITE } from './paths.mjs'

// The package's own `exports` lead to dist/, and the root install has the one TanStack DB.
const resolveFromRoot = {
  name: 'resolve-from-root',
  setup(bundler) {
    bundler.onResolve({ filter: /^(streamdb|@tanstack\/db)(\/|$)/ }, ({ path, kind, pluginData }) =>
      pluginData?.fromRoot
        ? undefined
        : bundler.resolve(path, { kind, resolveDir: ROOT, pluginData: { fromRoot: true } }),
    )
  },
}

const useRelease = {
  name: 'use-release',
  setup(bundler) {
    bundler.onResolve({ filter: /^streamdb(\/react)?$/ }, ({ path }) => ({
      path: released(path === 'streamdb' ? 'src/index.ts' : 'react/index.ts'),
    }))
  },
}

/** A production bundle of one contestant's page, by file name. Code behind an `import()` is in files of its own. */
export async function bundle(contestant, { name, minify, isReleased }) {
  const standsApart = contestant === 'tanstack-sqlite'
  const { outputFiles } = await build({
    entryPoints: {
      [name]: standsApart ? `${SQLITE}/page.mjs` : `${BENCH}/page/contestants/${contestant}.mjs`,
    },
    // Never written. It makes the map's paths relative to the repository.
    outdir: ROOT,
    splitting: true,
    write: false,
    bundle: true,
    minify,
    format: 'esm',
    sourcemap: 'external',
    sourcesContent: false,
    define: { 'process.env.NODE_ENV': '"production"' },
    plugins: standsApart ? [] : isReleased ? [useRelease, resolveFromRoot] : [resolveFromRoot],
    logLevel: 'silent',
  })
  const texts = new Map(outputFiles.map(({ path, text }) => [basename(path), text]))
  return [...texts]
    .filter(([file]) => file.endsWith('.js'))
    .map(([file, code]) => ({ file, code, sourceMap: new SourceMap(JSON.parse(texts.get(`${file}.map`))) }))
}
