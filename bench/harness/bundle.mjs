import { SourceMap } from 'node:module'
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

/** A production bundle of one contestant's page, with the map back to its sources. */
export async function bundle(contestant, { minify, isReleased }) {
  const standsApart = contestant === 'tanstack-sqlite'
  const { outputFiles } = await build({
    entryPoints: [standsApart ? `${SQLITE}/page.mjs` : `${BENCH}/page/contestants/${contestant}.mjs`],
    // Never written. It makes the map's paths relative to the repository.
    outfile: `${ROOT}/bundle.js`,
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
  const output = (extension) => outputFiles.find(({ path }) => path.endsWith(extension)).text
  return { code: output('.js'), sourceMap: new SourceMap(JSON.parse(output('.map'))) }
}
